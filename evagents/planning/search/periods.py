"""The hours of the day as a few steady periods, for the screen."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from evagents.base.arrays import Floats
from evagents.system.groups import Group, hourly_levels

PERIODS = 3


def periods(groups: Sequence[Group], per_min: Floats) -> tuple[Floats, Floats]:
    """Periods × groups: the plugs that a request a minute keeps in use, and the share of the requests.

    A car competes with those that are there when it comes, and takes a plug from those that come while it stays. So
    a group's arrivals in an hour face the mean of those two loads, and arrivals that face like loads form a period.
    """
    levels = hourly_levels(groups)
    hours = levels.shape[1]
    staying = np.array([_staying(group, hours) for group in groups])
    spectrum = np.fft.rfft(staying)
    present = np.fft.irfft(np.fft.rfft(levels) * spectrum, hours)
    weights = np.conj(spectrum) / staying.sum(axis=1, keepdims=True)
    during = np.fft.irfft(weights[:, None] * np.fft.rfft(present), hours)
    faced = np.maximum((present + during) / 2, 0).transpose(0, 2, 1).reshape(-1, len(groups))
    requests = (per_min[:, None] * levels).ravel() + 1e-12
    label = _clusters(faced * per_min, requests)
    member = np.unique(label)[:, None] == label
    loads = (member * requests) @ faced / (member @ requests)[:, None]
    return loads, (member * levels.ravel()).reshape(len(member), len(groups), hours).sum(axis=2) / hours


def _staying(group: Group, hours: int) -> Floats:
    """The minutes that a car spends on its plug in the hour of its arrival and in each later one, wrapped around."""
    stays = group.stay.draw(np.random.default_rng(0), 1000, group.stay_min)
    ends = (np.arange(min(int(stays.max() / 60) + 2, 2000)) + 0.5) * 60
    minutes = np.diff(np.minimum(stays, ends[:, None]).mean(axis=1), prepend=0)
    return np.bincount(np.arange(len(minutes)) % hours, minutes, hours) * group.stay_min / minutes.sum()


def _clusters(loads: Floats, weight: Floats) -> np.ndarray:
    """Lloyd's method on the groups' loads, from equal shares in order of their sum."""
    total = loads.sum(axis=1)
    if np.ptp(loads, axis=0).sum() <= 0.05 * total.max():
        return np.zeros(len(loads), dtype=np.int64)
    points, order, label = np.c_[total, loads / 2], np.argsort(total), np.empty(len(loads), dtype=np.int64)
    label[order] = (np.cumsum(weight[order]) - weight[order] / 2) / weight.sum() * PERIODS
    for _ in range(10):
        member = (np.unique(label)[:, None] == label) * weight
        centres = member @ points / member.sum(axis=1, keepdims=True)
        label = ((points[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
    return label
