"""Gives a file's list of distortion terms its model, and lets the user's model overrule that."""

from typing import Any

from rigpipe.core.errors import InputError
from rigpipe.geometry.lenses import Lens, lens_from_table
from rigpipe.geometry.lenses.curves import PROJECTIONS
from rigpipe.geometry.lenses.names import model_named
from rigpipe.lens_files.tree import TreeNode

# The models that are a camera matrix and one list of terms, with that list's key in a lens table.
TERMS_KEY = {"kannala-brandt": "k", "pinhole": "distortion"}
MODEL_ADVICE = (
    'The key "model" settles it: beside "file" in the rig\'s lens table, or in load_lens, give '
    'model = "kannala-brandt" for OpenCV\'s fisheye model or model = "pinhole" for k1, k2, p1, p2. '
    "For `rigpipe init`, that is --model."
)


def terms_table(model: str, terms: TreeNode, chosen: str | None = None) -> dict[str, Any]:
    """Returns the keys of a lens table for the `terms` of the `model` that a file states.

    `chosen` is the user's model, which is taken where the terms cannot be the stated one's.
    """
    if model == "devernay":
        return {"model": model, "omega": terms.number()}
    if model == "mei":
        return {"model": model, "distortion": terms.numbers(4, 5)}
    numbers = terms.numbers()
    if model == "pinhole" or (any(numbers[4:]) and chosen == "pinhole"):
        return {"model": "pinhole", "distortion": terms.numbers(4, 5, 8, 12, 14, 0)}
    if any(numbers[4:]):
        raise terms.error(
            f"has {len(numbers)} terms, but the fisheye model (equidistant, kannala-brandt) has "
            'four. If they are a pinhole\'s k1, k2, p1, p2, k3, give model = "pinhole" beside '
            '"file", or --model to `rigpipe init`. If they are all a fisheye\'s, write them as '
            '"k" of a "kannala-brandt" lens in the rig file. Otherwise keep only the first four.'
        )
    # ROS drivers pad the four with zeros.
    return {"model": model, "k": numbers[:4] if len(numbers) > 4 else terms.numbers(4)}


def stated_model(name: TreeNode, chosen: str | None, *models: str) -> str:
    """Returns the one of `models` that `name` means. For an unknown name, `chosen` will do."""
    try:
        return name.model(*models)
    except InputError:
        if chosen is None or chosen not in TERMS_KEY or model_named(name.text()):
            raise
        return chosen


def overruled(lens: Lens, model: str, where: str) -> Lens:
    """Reads a lens's numbers as those of `model`. Returns it unchanged if they cannot be."""
    if model == lens.model or lens.model not in (*TERMS_KEY, *PROJECTIONS):
        return lens
    table, model = lens.to_table(), model_named(model) or model
    terms = table.pop(TERMS_KEY.get(lens.model, ""), [])
    if model in TERMS_KEY and not any(terms[4:]):
        return lens_from_table({**table, "model": model, TERMS_KEY[model]: terms[:4]}, where)
    if model in PROJECTIONS and not any(terms):
        return lens_from_table({**table, "model": model}, where)
    return lens


def looks_like_a_fisheye(lens: Lens) -> bool:
    """Whether a pinhole's k1, k2, p1, p2 are more likely a fisheye's k1 to k4, as a T265's are."""
    terms = lens.to_table().get("distortion", []) if lens.model == "pinhole" else []
    if len(terms) < 4 or any(terms[4:]) or not any(terms):
        return False
    half_field = max(c / f for c, f in zip(lens.center, lens.focal, strict=True))  # its tangent
    # A pinhole of over 112° has barrel distortion, and no wide lens is as decentred as this.
    undistorted = half_field > 1.5 and abs(terms[0]) <= 0.12
    return undistorted or (half_field > 0.9 and max(map(abs, terms[2:4])) > 0.02)
