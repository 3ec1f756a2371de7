"""Noise of any level and shape, which a cascade that is told nothing removes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from dictrestore.coding.cascade.blind import blind_noise, mean_blind_noise
from dictrestore.coding.cascade.profile import Profile
from dictrestore.core.arrays import Floats
from dictrestore.noise.base import Description, Grid, Noise, Place, Whitened, to_channels, to_planes

_NEARLY_WHITE = 0.3  # if the method has this share or more, a stack's noise counts as white
_MINOR_SHARE = 0.7


@dataclass(frozen=True, eq=False)
class Grain(Noise):
    """The blind cascade's result, mixed with the method's.

    The method works on the noise as `partner` recasts it. The two err differently, so a mixture
    beats both. `partner` is also what the report describes.
    """

    profile: Profile  # of the planes that the cascade cleans; any others are left to the method
    partner: Noise
    share: float  # of the method's result in the mixture
    strength: float = 1.0
    levels: Grid | None = None
    views: int = 1  # flips of the picture, over which the cascade's errors are evened out

    @property
    def kind(self) -> str:
        return self.partner.kind

    @property
    def sigma(self) -> float:
        return self.partner.sigma * self.strength

    @property
    def light(self) -> float:
        return self.partner.light

    @property
    def alone(self) -> Callable[[Floats], Floats] | None:
        return None if self.share >= _NEARLY_WHITE else _cleaned_by_itself

    @property
    def across(self) -> Grid | None:
        return self.levels

    @property
    def is_mixed(self) -> bool:
        return self.share < _MINOR_SHARE or self.partner.is_mixed

    def scaled(self, factor: float) -> "Grain":
        return replace(self, strength=self.strength * factor)

    def describe(self, black: float, unit: float) -> Description:
        return self.partner.scaled(self.strength).describe(black, unit)

    def whiten(self, channels: Floats, place: Place) -> Whitened:
        """Under a strength of 1, part of the input comes back: a level set too low leaves worms.

        The cascade has no level to raise, so over 1 the method's share grows instead.
        """
        excess = max(self.strength, 1)
        share = 1.0 if place.in_stack else min(self.share + 2 * (excess - 1), 1)
        if place.in_stack and self.alone:
            whitened = Whitened([(to_planes(channels), self.sigma)], lambda x: to_channels(x[0]))
        elif share > 0:
            whitened = self.partner.scaled(excess).whiten(channels, place)
        else:
            whitened = Whitened([], lambda _: channels)

        def turn_back(results: Sequence[Floats]) -> Floats:
            removed: Floats = channels - whitened.turn_back(results)
            if share < 1:
                mixed, seen = to_planes(removed), slice(self.profile.planes)
                noise = mean_blind_noise(to_planes(channels)[seen], self.profile, self.views)
                mixed[seen] += (1 - share) * (noise - mixed[seen])
                removed = to_channels(mixed)
            return channels - min(self.strength, 1) * removed

        return Whitened(whitened.layers, turn_back)


def _cleaned_by_itself(planes: Floats) -> Floats:
    """For mixtures of a stack's pages, which the profile of a page does not describe."""
    return planes - blind_noise(planes)
