def act(observation):
    return [-0.25, 1]
