"""Defines `RigViews`: a rig's views as layers of a panorama, for stitchers and previews."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from rigpipe.core.arrays import Float64, Mask
from rigpipe.geometry.coverage import Layer
from rigpipe.geometry.views import ReadyMap, View
from rigpipe.rig.schema import PanoramaTable


@dataclass(frozen=True, eq=False)
class RigViews:
    """Holds a rig's views and, by name, what each one's camera sees and that camera's axis."""

    views: Sequence[View]
    alphas: Mapping[str, Mask]
    axes: Mapping[str, Float64]
    panorama: PanoramaTable = field(default_factory=PanoramaTable)  # for one made of these views

    def layers(self) -> list[Layer]:
        """Makes a layer of each view but the ready maps, whose directions are unknown."""
        return [
            Layer(v.name, v.camera, v.projection, self.alphas[v.name], self.axes[v.name])
            for v in self.views
            if not isinstance(v.projection, ReadyMap)
        ]
