"""Which channels of a recording are denoised, and which of them together."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfbank.io.names import Likeness, likeness
from dfbank.io.recording import Recording
from dfbank.nn.base import Denoiser
from dfbank.nn.networks.peers import MOST_PEERS


class Choice(NamedTuple):
    """A recording, the indices of its channels to denoise, and the names of its acceleration.

    With ``separate``, the channels are not taken for leads of one heart. With ``as_one``, they
    all are, whatever the model.
    """

    recording: Recording
    leads: list[int]
    acceleration: Sequence[str] = ()
    separate: bool = False
    as_one: bool = False

    @property
    def size(self) -> int:
        return sum(len(self.recording.channels[index].data) for index in self.leads)

    def groups(self, model: Denoiser | None) -> list[list[int]]:
        """The channels that go together: if the model is joint, those of one rate and length."""
        if self.as_one:
            return [self.leads]
        if self.separate or model is None or not model.is_joint:
            return [[index] for index in self.leads]
        alike = defaultdict(list)
        for index in self.leads:
            channel = self.recording.channels[index]
            alike[channel.fs, len(channel.data)].append(index)
        return [
            group
            for leads in alike.values()
            for group in ([leads] if len(leads) <= MOST_PEERS else _split(leads))
        ]

    @property
    def is_guess(self) -> bool:
        """Whether nothing in the file says that the channels are ECG."""
        chosen = (self.recording.channels[index] for index in self.leads)
        return all(likeness(each.name, each.unit) == Likeness.UNLABELLED for each in chosen)

    def describe(self, model: Denoiser | None) -> str:
        """The channels' names, and which of them go together."""
        groups = self.groups(model)
        return ("; " if len(groups) < len(self.leads) else ", ").join(
            ", ".join(map(self.recording.label, group)) + " jointly" * (len(group) > 1)
            for group in groups
        )


def _split(leads: list[int]) -> list[list[int]]:
    return [each.tolist() for each in np.array_split(leads, math.ceil(len(leads) / MOST_PEERS))]
