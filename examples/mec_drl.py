"""The published model of github.com/swordest/mec_drl, scored in its reward: python examples/mec_drl.py

Three users send to a server with four antennas, which separates them by zero forcing.
"""

import numpy as np
from scipy.signal import lfilter

import cocomp

ANTENNAS = 4
CORRELATION = 0.95  # of the channel, from one slot to the next
MEAN_ARRIVAL_KB = [1, 2, 3]  # by user, in each slot
USER_HZ = (2 / 1e-27) ** (1 / 3)  # a CPU draws 1e-27 f³, up to 2 W


def zero_forcing(network, rng):
    """The sampler: the gains after zero forcing, and Poisson arrivals."""
    shape = network.slots, ANTENNAS, network.users
    noise = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    noise[1:] *= np.sqrt(1 - CORRELATION**2)
    channel = lfilter([1], [1, -CORRELATION], noise, axis=0)
    # The squared norms of the pseudo-inverse's rows are the diagonal of (HᴴH)⁻¹.
    norms = np.linalg.inv(channel.conj().mT @ channel).diagonal(axis1=1, axis2=2).real
    arrival_bits = 1e3 * rng.poisson(MEAN_ARRIVAL_KB, (network.slots, network.users))
    arrival_bits[0] = 0  # data can be served only from the slot after it arrives
    return network.replace(channel_gain=1e-9 / norms[:, :, None], arrival_bits=arrival_bits)


def make_scenario(slots=10_000):
    return cocomp.NetworkScenario(
        users=3,
        slots=slots,
        slot_s=1e-3,
        noise_w=1e-9,
        max_power_w=2,
        user_hz=USER_HZ,
        joules_per_cycle=1e-27 * USER_HZ**2,
        helper_hz=2e10,  # far more than the links can deliver
        mean_busy_s=0,
        delay_j_per_bit_s=1e-4,
        unfinished_j_per_bit=0,
        # The sampler replaces the gains and arrivals. These keys tell the agents their typical sizes.
        channel_gain=2e-9,
        mean_gap_s=1e-3,
        max_arrival_bits=4e3,
        sampler=zero_forcing,
    )


def main(episodes=40, slots=10_000, **settings):
    scenario = make_scenario(slots)
    policies = {
        "lyapunov": "lyapunov",
        "PPO": cocomp.train(scenario, cocomp.Settings(**settings)),
        "pathwise": cocomp.train(scenario, cocomp.PathwiseSettings(**settings)),
    }
    scores = cocomp.compare(policies, scenario, episodes=episodes)
    arrived_kb = np.array([network.arrival_bits.sum() for network in scenario.sample(episodes, 0)]) / 1e3
    costs_j = {"oracle": scores[0].oracle_cost_j} | {score.policy: score.cost_j for score in scores}
    rewards = {name: -(5000 * cost_j + 0.5 * arrived_kb) / slots for name, cost_j in costs_j.items()}
    print("Reward per slot, summed over the users, with its standard error:")
    for name, values in rewards.items():
        print(f"{name:>10} {values.mean():7.2f} +/- {values.std(ddof=1) / np.sqrt(episodes):.2f}")
    print("The ten DDPG runs stored in that repository average -22.7, and the best has -20.1.")
    print("They used other random draws, and their agent observes less of the channel.")
    return rewards


if __name__ == "__main__":
    main()
