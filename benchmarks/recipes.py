"""How each pretrained agent is trained, by its folder in agents/trained. Settings were chosen on validation.

A first stage is only trained further, and is not shipped.
"""

from functools import partial
from typing import NamedTuple

from mixtures import OWN_BANDS, SHARED_BAND, training_mixture

from cocomp import PathwiseSettings, Settings


class Recipe(NamedTuple):
    """``start`` names the agent that this one is fine-tuned from."""

    envs: list
    settings: Settings | PathwiseSettings
    seed: int = 0
    start: str | None = None


ONE_SHOT, SMALL_BUFFER, BURSTY = "CoComp/OneShot-v0", "CoComp/SmallBuffer-v0", "CoComp/Bursty-v0"
FADING, HELPERS = "CoComp/Fading-v0", "CoComp/Helpers-v0"

link_ppo = partial(Settings, steps=12_000_000, width=48)
DENSE_PPO = Settings(architecture="dense")
general_pathwise = partial(PathwiseSettings, n_envs=12, learning_rate=4e-3, width=48, validation_episodes=4)
shared_ppo = partial(
    Settings,
    architecture="shared",
    n_envs=256,
    n_steps=8,
    batch_size=512,
    learning_rate=3e-3,
    gamma=1.0,
    gae_lambda=0.7,
    log_std_init=-1.7,
    log_std_fall=1.6,
    validation_episodes=50,
)
# On large networks a step is costly and its reward noisy, so returns are short and each is used twice.
general_ppo = partial(
    shared_ppo,
    steps=3_000_000,
    n_envs=512,
    n_steps=4,
    batch_size=128,
    n_epochs=2,
    learning_rate=4e-3,
    gae_lambda=0.4,
    log_std_fall=2.0,
    validation_episodes=8,
)
SECOND_STAGE = general_ppo(
    steps=2_400_000, n_steps=8, learning_rate=2e-3, gae_lambda=0.65, log_std_init=-2.1, log_std_fall=1.6
)

RECIPES = {
    "one-shot/ppo": Recipe([ONE_SHOT], link_ppo(reward="cost"), seed=2),
    "small-buffer/ppo": Recipe([SMALL_BUFFER], link_ppo(reward="cost"), seed=1),
    "bursty/ppo": Recipe([BURSTY], link_ppo(reward="cost"), seed=4),
    "one-shot/ppo-regret": Recipe([ONE_SHOT], link_ppo(reward="regret")),
    "small-buffer/ppo-regret": Recipe([SMALL_BUFFER], link_ppo(reward="regret"), seed=3),
    "bursty/ppo-regret": Recipe([BURSTY], link_ppo(reward="regret"), seed=1),
    "one-shot/pathwise": Recipe([ONE_SHOT], PathwiseSettings(steps=16_000_000)),
    "small-buffer/pathwise": Recipe([SMALL_BUFFER], PathwiseSettings(steps=16_000_000)),
    "bursty/pathwise": Recipe([BURSTY], PathwiseSettings(steps=16_000_000)),
    "fading/ppo-regret": Recipe([FADING], DENSE_PPO, seed=1),
    "helpers/ppo-regret": Recipe([HELPERS], DENSE_PPO),
    "network/ppo-regret": Recipe([OWN_BANDS], DENSE_PPO),
    "fading/pathwise": Recipe([FADING], PathwiseSettings(steps=8_000_000, n_envs=128)),
    "helpers/pathwise": Recipe(
        [HELPERS], PathwiseSettings(steps=20_000_000, n_envs=192, architecture="dense")
    ),
    "network/pathwise": Recipe(
        [OWN_BANDS], PathwiseSettings(steps=12_000_000, width=64, architecture="dense")
    ),
    "fading/pathwise-shared": Recipe([FADING], PathwiseSettings(architecture="shared")),
    "helpers/pathwise-shared": Recipe([HELPERS], PathwiseSettings()),
    "network/pathwise-shared": Recipe([OWN_BANDS], PathwiseSettings()),
    "mixture/pathwise-shared": Recipe(training_mixture(OWN_BANDS, 400), general_pathwise(steps=10_000_000)),
    "shared-band/pathwise-shared": Recipe(
        training_mixture(SHARED_BAND, 400), general_pathwise(steps=16_000_000)
    ),
    "shared-band-fine-tuned/pathwise-shared": Recipe(
        [SHARED_BAND],
        general_pathwise(steps=3_000_000, n_envs=20, learning_rate=3e-3, validation_episodes=20),
        start="shared-band/pathwise-shared",
    ),
    "fading/ppo-shared": Recipe([FADING], shared_ppo(steps=4_000_000, n_envs=512, batch_size=1024)),
    "helpers/ppo-shared": Recipe(
        [HELPERS], shared_ppo(steps=8_000_000, n_steps=16, batch_size=1024, gae_lambda=0.85)
    ),
    "network/ppo-shared": Recipe([OWN_BANDS], Settings(steps=5_000_000)),
    "mixture/ppo-first-stage": Recipe(training_mixture(OWN_BANDS, 256), general_ppo()),
    "mixture/ppo-shared": Recipe(
        training_mixture(OWN_BANDS, 256, seed=3), SECOND_STAGE, start="mixture/ppo-first-stage"
    ),
    "shared-band/ppo-first-stage": Recipe(training_mixture(SHARED_BAND, 256), general_ppo()),
    "shared-band/ppo-shared": Recipe(
        training_mixture(SHARED_BAND, 256, seed=3), SECOND_STAGE, start="shared-band/ppo-first-stage"
    ),
    "shared-band-fine-tuned/ppo-shared": Recipe(
        [SHARED_BAND],
        general_ppo(steps=700_000, n_envs=256, learning_rate=2e-3, log_std_init=-2.0, log_std_fall=1.6),
        start="shared-band/ppo-first-stage",
    ),
}
