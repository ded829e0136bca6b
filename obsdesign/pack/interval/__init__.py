"""Packs whose claim rests on the single cell's interval; docs/pack-interval.md has the proof."""
