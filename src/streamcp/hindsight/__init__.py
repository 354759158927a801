"""The search behind `segment`, in the order that a series passes through it.

Its `flat_runs` are set aside. `search` takes out its cycles (`seasons`, `harmonics`), merges its
`modes` and pulls in its outliers. `segmentation` then finds its `pieces`: `cuts` proposes them from
`partitions` and `regimes` and tests each by its `likelihood_ratio`, `ramps` offers simpler ones,
and `selection` keeps what holds under any kind of noise. `lines` gives the pieces levels, `changes`
measures what lies between them, and `history` gathers the `findings`, which `gate` judges.
"""
