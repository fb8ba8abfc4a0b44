"""Each algorithm's update against its paper's equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import Stepper, bumpy, flight

C0 = 1.4955


def falling(t):
    return 0.9 - 0.5 * t


# Coefficients from t, the share of the run that is done, and h, the height of the swarm's rung.
EQUATIONS = {
    "pso": lambda t, h: {"inertia": 0.729, "c1": C0, "c2": C0},
    "ldi-pso": lambda t, h: {"inertia": falling(t), "c1": C0, "c2": C0},
    "ldil-pso": lambda t, h: {"inertia": falling(t), "c1": 2 * (1 - t) * C0, "c2": 2 * t * C0},
    "ldia-pso": lambda t, h: {"inertia": falling(t), "c1": C0, "c2": C0, "activity": 50 - 49 * t},
    "ip-pso": lambda t, h: {"inertia": 0.4 + 0.5 * h, "c1": C0, "c2": C0},
    "lp-pso": lambda t, h: {"inertia": falling(t), "c1": 2 * h * C0, "c2": 2 * (1 - h) * C0},
    "ap-pso": lambda t, h: {"inertia": falling(t), "c1": C0, "c2": C0, "activity": 1 + 49 * h},
    "ilp-pso": lambda t, h: {"inertia": 0.4 + 0.5 * h, "c1": 2 * h * C0, "c2": 2 * (1 - h) * C0},
    "iap-pso": lambda t, h: {"inertia": 0.4 + 0.5 * h, "c1": C0, "c2": C0, "activity": 1 + 49 * h},
    "ppso2": lambda t, h: {"inertia": falling(t), "c1": 2, "c2": 2, "vmax": 100},
    "plural-pso": lambda t, h: {"inertia": 0.6, "c1": 1.8, "c2": 1.6, "c3": 0.2},
    "psov": lambda t, h: {"inertia": 0.6, "c1": 1.8, "c2": 1.8, "share": 0.3},
    "ppsov": lambda t, h: {"inertia": 0.6, "c1": 1.8, "c2": 1.6, "c3": 0.2, "share": 0.3},
}


def assert_flew(run, before, swarm, **coefficients):
    x, v = flight(before, swarm, **coefficients)
    assert_allclose(run.state.position[swarm], x, rtol=1e-11, atol=1e-11)
    assert_allclose(run.state.velocity[swarm], v, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("dimensions", [3, 37])
@pytest.mark.parametrize("algorithm", EQUATIONS)
def test_update(algorithm, dimensions):
    run = Stepper(algorithm, dimensions, steps=25, boundary="none")
    run.step()
    for step in range(2, 26):
        heights = run.swarms.gauge("rung") / 3
        before, _ = run.step()
        for swarm in range(4):
            assert_flew(run, before, swarm, **EQUATIONS[algorithm](step / 25, heights[swarm]))
        values = bumpy(run.state.position)
        improved = (values < before.personal_score[..., 1])[..., None]
        assert_array_equal(
            run.state.personal_best, np.where(improved, run.state.position, before.personal_best)
        )
        assert_array_equal(bumpy(run.state.leader), bumpy(run.state.personal_best).min(axis=1))


@pytest.mark.parametrize("algorithm", ["pso", "ldia-pso", "ppsov"])
def test_held_particles_stay_while_the_rest_of_a_large_swarm_moves(algorithm):
    run = Stepper(algorithm, dimensions=23, swarms=1, particles=19, steps=2, boundary="none")
    run.step()
    is_held = np.isin(np.arange(19), [0, 7, 8, 18])
    run.state.held[0] = is_held
    before, _ = run.step()
    rest = {name: getattr(before, name)[:, ~is_held] for name in ("position", "velocity", "personal_best")}
    x, v = flight(before._replace(**rest), 0, **EQUATIONS[algorithm](1, 0))
    assert_allclose(run.state.position[0, ~is_held], x, rtol=1e-11, atol=1e-11)
    assert_allclose(run.state.velocity[0, ~is_held], v, rtol=1e-11, atol=1e-11)
    assert_array_equal(run.state.position[0, is_held], before.position[0, is_held])


def test_a_shared_velocity_may_begin_during_a_run():
    run = Stepper("pso", boundary="none")
    run.step()
    run.swarms.set_coefficient("shared_velocity", np.array([0, 0, 0.3, 0]))
    before, _ = run.step()
    assert_flew(run, before, 1, **EQUATIONS["pso"](0, 0))
    assert_flew(run, before, 2, **EQUATIONS["pso"](0, 0), share=0.3)


@pytest.mark.parametrize(("topology", "offsets"), [("ring", [0, -1, 1]), ("von-neumann", [0, -1, 1, -4, 4])])
def test_neighbourhoods(topology, offsets):
    run = Stepper("pso", swarms=1, particles=16, boundary="none", topology=topology)
    run.step()
    for _ in range(5):
        before, _ = run.step()
        own = before.personal_best[0]
        near = np.array([min((own[(i + k) % 16] for k in offsets), key=bumpy) for i in range(16)])
        assert_flew(run, before, 0, **EQUATIONS["pso"](0, 0), near=near)


def test_one_random_number_per_particle():
    run = Stepper("pso", boundary="none", random_per="particle")
    run.step()
    assert_flew(run, run.step()[0], 0, **EQUATIONS["pso"](0, 0), per=1)


@pytest.mark.parametrize("rule", ["clip", "absorb", "reflect", "wrap"])
def test_boundary_rules(rule):
    run = Stepper("pso", swarms=1, particles=40, boundary=rule, inertia=2)
    run.step()
    x, v = flight(run.step()[0], 0, 2, C0, C0)
    outside, side = abs(x) > 100, np.sign(x)
    rebound = 0.1 * np.minimum(abs(v), 200).mean(axis=1, keepdims=True)
    place, speed = {
        "clip": (100 * side, -side * rebound),
        "absorb": (100 * side, 0),
        "reflect": (200 * side - x, np.clip(-v, -200, 200)),
        "wrap": (x - 200 * side, np.clip(v, -200, 200)),
    }[rule]
    near = abs(x) < 300
    assert (outside & near).sum() > 10
    assert_allclose(run.state.position[0][near], np.where(outside, place, x)[near], atol=1e-9)
    assert_allclose(run.state.velocity[0][near], np.where(outside, speed, v)[near], atol=1e-9)


def test_suzukis_first_velocities_and_changs_first_positions():
    velocity = Stepper("ldi-pso", particles=200).state.velocity
    assert 0 <= velocity.min() < 1
    assert 99 < velocity.max() <= 100
    position = Stepper("ppso1", particles=200, init_bounds=(15, 30)).state.position
    assert 15 <= position.min() < 15.1
    assert 29.9 < position.max() <= 30


def test_history_measures_activity_and_diversity():
    run = Stepper("pso")
    for _ in range(3):
        run.step()
    x, v = run.state.position, run.state.velocity
    assert_allclose(run.swarms.gauge("activity"), np.sqrt((v**2).mean(axis=(1, 2))))
    assert_allclose(run.swarms.gauge("diversity"), np.sqrt(x.var(axis=1, ddof=1).sum(axis=1)))
