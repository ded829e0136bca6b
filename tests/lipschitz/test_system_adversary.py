"""A separately written adversary breaks no table that verifies, and does break false ones."""

import numpy as np
import pytest
from cells import tampered
from system_adversary import worst_errors
from systems import folded_table, scalar_table, twisting_table

import obsdesign


def proved(table, samples):
    """The least that the verifier would accept as the claim from each sample on."""
    radii = obsdesign.verify(table).radii
    return np.array([radii.errors_from(sample) for sample in range(samples)])


@pytest.mark.parametrize(
    ("table", "reached"), [(scalar_table, 0.9), (folded_table, 0.5), (twisting_table, 0.4)]
)
def test_no_plant_passes_the_proved_errors_at_any_sample(table, reached):
    found, switches = worst_errors(table(), 160)
    shares = found / proved(table(), 160)
    assert shares.max() <= 1
    assert shares[100:].max() > reached
    assert switches > 1000 or len(table().observer.regions) == 1


def test_thresholds_that_let_a_gain_meet_the_opposite_slope_are_refuted_and_broken(tmp_path):
    def edit(data):
        data["observer"]["regions"][0]["leave"][1] = -35.0
        data["observer"].update(plausible_states=[[-1e30, 1e30]] * 2, innovation_limits=[1e30] * 2)

    false = obsdesign.load(tampered(folded_table(), tmp_path, edit))
    assert "contraction, region 1" in obsdesign.verify(false).failures[0]
    assert worst_errors(false, 160)[0][:, 1].max() > false.claim.error_limits[1]
