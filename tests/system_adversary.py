"""Thousands of plants that keep a general model's assumptions, bred for large errors.

It shares no code with the product. The observer is the documented step, in float32, from the JSON.
An input can steer the truth and choose among slopes, so each plant picks both anew at each sample.
"""

import json

import numpy as np


def worst_errors(table, samples, plants=1500, seed=0):
    """The largest error of each state at each sample, and the number of switches."""
    data, random = json.loads(table.to_json()), np.random.default_rng(seed)
    model, modes = data["model"], data["observer"]["regions"]
    s = [state["name"] for state in model["states"]].index(model["scheduling"])
    ranges, first, w = (
        np.array([state[key] for state in model["states"]])
        for key in ("range", "first_error", "disturbance")
    )
    v = np.array([output["disturbance"] for output in model["outputs"]])
    enter, leave, gains, dwell = (
        np.float32([mode[key] for mode in modes])
        for key in ("enter", "leave", "gain", "dwell_samples")
    )
    plausible = np.float32(data["observer"]["plausible_states"])
    rate = model.get("scheduling_rate_per_s")
    stride = np.ptp(ranges[s]) if rate is None else rate * model["sample_time_s"]
    edges = [-np.inf, *(region["range"][0] for region in model["regions"][1:]), np.inf]

    def signs(*shape):
        return random.choice([-1.0, 1.0], (plants, *shape))

    def difference(linear, part, error, start, corner, toward):
        """Of a function between the estimate and the truth, piece by piece along the segment."""
        low, high = np.sort([start, start + error[:, s] + 1e-12], axis=0)
        total = error @ np.transpose(linear)
        length = np.linalg.norm(error, axis=1, keepdims=True)
        for region, left, right in zip(model["regions"], edges, edges[1:], strict=False):
            share = np.clip(np.minimum(high, right) - np.maximum(low, left), 0, None) / (high - low)
            piece = region[f"{part}_lipschitz"] * length * toward
            if box := region.get(f"{part}_jacobian"):
                slopes = np.where(corner > 0, box["high"], box["low"])
                piece = piece + np.einsum("pij,pj->pi", slopes, error)
            total += share[:, None] * piece
        return total

    def habits():
        n, m = len(w), len(v)
        turns = [random.normal(size=(plants, size)) ** 3 for size in (n, m)]
        speed = stride * signs() * random.choice([1, 1, 0.1, 0.01, 0], plants)
        turns = [turn / np.linalg.norm(turn, axis=1, keepdims=True) for turn in turns]
        return [signs(n), signs(m), signs(n, n), signs(m, n), *turns, speed]

    x = random.uniform(*ranges.T, (plants, len(w)))
    estimate = np.float32(x + signs(len(w)) * first)
    region = np.searchsorted(enter[1:, 0], estimate[:, s], side="right")
    timer, habit, worst, switches = dwell[region], habits(), [], 0
    for _ in range(samples):
        value = estimate[:, s]
        home = np.searchsorted(enter[1:, 0], value, side="right")
        outside = (value < leave[region, 0]) | (value > leave[region, 1])
        moves = (timer == 0) & outside & (home != region)
        region, timer = np.where(moves, home, region), np.where(moves, dwell[home], timer)
        switches += moves.sum()
        worst.append(np.abs(estimate - x).max(axis=0))

        # In each region and for each state, the worst plant replaces some others.
        parents = np.arange(plants)
        for index in np.unique(region):
            among = np.flatnonzero(region == index)
            best = among[np.abs(estimate - x)[among].argmax(axis=0)]
            parents[random.integers(plants, size=5 * len(best))] = np.tile(best, 5)
        x, estimate, region, timer = (item[parents] for item in (x, estimate, region, timer))
        habit = [item[parents] for item in habit]
        for old, new in zip(habit, habits(), strict=True):
            changed = random.random(plants) < 0.04
            old[changed] = new[changed]

        own, sensed, of_f, of_h, toward_f, toward_h, speed = habit
        error, following = estimate - x, x.copy()
        following[:, s] = np.clip(x[:, s] + speed, *ranges[s])
        moved = difference(model["a"], "dynamics", error, x[:, s], of_f, toward_f) + own * w
        seen = difference(model["c"], "outputs", error, x[:, s], of_h, toward_h) + sensed * v
        # The functions' own rounding belongs to the disturbances, so it must not add to them.
        predicted = following + moved
        innovation = np.float32(-seen)
        assert ((plausible[:, 0] <= predicted) & (predicted <= plausible[:, 1])).all()
        assert (np.abs(innovation) <= np.float32(data["observer"]["innovation_limits"])).all()
        estimate = np.float32(predicted + np.einsum("pij,pj->pi", gains[region], innovation))
        x, timer = following, np.maximum(timer - 1, 0)
    return np.array(worst), switches
