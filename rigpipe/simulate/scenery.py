"""Paints the plaza's walls, paving and canopy. Lengths are metres."""

import colorsys
import itertools

import numpy as np

from rigpipe.simulate.canvas import Canvas, Paint, polar, shade

SIDE = 22.0
HEIGHT = 17.0

_STONE = (232, 218, 194)
_IRON = (38, 36, 44)
_GLASS = (52, 68, 98)
_LAMP = (255, 214, 130)
_GOLD = (238, 188, 80)
_NAVY = (28, 48, 88)
_RED = (190, 52, 46)
_TEAL = (36, 122, 128)
_PLASTERS = [
    (226, 168, 72),
    (96, 156, 176),
    (204, 98, 78),
    (228, 206, 170),
    (122, 164, 124),
    (216, 140, 140),
    (128, 122, 176),
]


def town_hall() -> Canvas:
    wall = Canvas(SIDE, 0, HEIGHT)
    random = np.random.default_rng(1)
    _roof(wall, 0, 7.4, SIDE, 1.7)
    _bricks(wall, 0, 3.6, SIDE, 3.8, (186, 104, 74), random)
    _bricks(wall, 0, 0, SIDE, 3.6, _STONE, random, course=0.4)
    for y in 3.5, 7.3:
        _cornice(wall, 0, y, SIDE)
    for x in -9.7, -7.6, -5.5, -3.4, 3.4, 5.5, 7.6, 9.7:
        _window(wall, x, 4.5, random, _TEAL)
        wall.arch(x, 0, 1.8, 3.2, shade(_STONE, 0.8))
        wall.arch(x, 0, 1.56, 3.08, (74, 58, 58))
        if abs(x) > 4:
            wall.arch(x, 0, 1.0, 2.2, (128, 84, 52))
            _lantern(wall, x, 2.3)
    _color_chart(wall, -3.4, 1.1)
    wall.box(3.4, 0.5, 1.3, 1.9, (244, 240, 230))
    y = 2.3
    for line, words in enumerate(["E", "F P", "T O Z", "L P E D", "P E C F D", "E D F C Z P"]):
        height = 0.42 * 0.74**line
        y -= height + 0.06
        wall.text(3.4, y, height, words, _IRON)
    _tower(wall, random)
    return wall


def houses(shops: list[str], seed: int) -> Canvas:
    wall = Canvas(SIDE, 0, HEIGHT)
    random = np.random.default_rng(seed)
    width = SIDE / len(shops)
    for index, shop in enumerate(shops):
        x = (index + 0.5) * width - SIDE / 2
        plaster = _PLASTERS[(index + seed) % len(_PLASTERS)]
        trim = (_RED, _NAVY, _TEAL)[(index + seed) % 3]
        floors = 2 + (index + seed) % 2
        eaves = 3.7 + 2.3 * floors + random.uniform(-0.1, 0.5)
        wall.box(x + 1.2, eaves, 0.45, 2.0, shade(plaster, 0.7))
        if index % 3 == 1:
            _roof(wall, x, eaves, width, 1.3)
        else:
            for step in range(5):
                wall.box(x, eaves + 0.5 * step, width * (0.9 - 0.18 * step), 0.5, plaster)
                wall.box(x, eaves + 0.5 * step + 0.42, width * (0.93 - 0.18 * step), 0.08, _STONE)
            wall.disc((x, eaves + 1), 0.42, _STONE)
            wall.disc((x, eaves + 1), 0.32, _GLASS)
        wall.box(x, 0, width, eaves, plaster)
        wall.box(x - width / 2 + 0.05, 0, 0.08, eaves, shade(plaster, 0.5))
        _cornice(wall, x, eaves - 0.2, width)
        for floor, side in itertools.product(range(floors), (-1, 1)):
            _window(wall, x + side * width / 4.2, 3.9 + 2.3 * floor, random, trim)
        _shop(wall, x, width - 0.6, shop, trim, random)
    return wall


def seafront() -> Canvas:
    wall = Canvas(SIDE, 0, HEIGHT)
    for x in np.arange(-SIDE / 2, SIDE / 2, 0.22):
        wall.box(x, 0, 0.06, 0.9, _STONE)
        wall.disc((x, 0.36), 0.07, _STONE)
    for y in 0, 0.85:
        wall.box(0, y, SIDE, 0.14, _STONE)
    for x in -7.0, 0.0, 7.0:
        wall.box(x, 0, 0.45, 1.15, _STONE)
        wall.box(x, 1.15, 0.09, 2.9, _IRON)
        wall.line([(x - 0.55, 3.7), (x - 0.4, 3.4), (x + 0.4, 3.4), (x + 0.55, 3.7)], 0.05, _IRON)
        for dx, y in (-0.55, 3.7), (0, 4.05), (0.55, 3.7):
            _lantern(wall, x + dx, y)
    random = np.random.default_rng(2)
    for x, height, lean in (-9.0, 6.5, 1.2), (-4.5, 5.2, -0.7), (8.8, 7.5, -1.3):
        _palm(wall, x, height, lean, random)
    return wall


def paving() -> Canvas:
    floor = Canvas(SIDE, -SIDE / 2, SIDE / 2, per_metre=192)
    random = np.random.default_rng(3)
    floor.box(0, -SIDE / 2, SIDE, SIDE, (84, 76, 74))
    for i, j in itertools.product(range(-20, 21), repeat=2):
        center = (i + j) * 0.55, (i - j) * 0.55
        paint = shade((214, 198, 176) if (i + j) % 2 else (158, 98, 80), random.uniform(0.88, 1.06))
        floor.polygon([polar(center, 0.535, corner) for corner in (0, 90, 180, 270)], paint)
    middle = 0.0, 0.0
    floor.disc(middle, 2.9, _NAVY)
    floor.wheel(middle, 2.8, [_GOLD, _NAVY], 120)
    floor.disc(middle, 2.62, (92, 96, 104))
    for radius in np.arange(0.1, 2.6, 0.075):
        count = round(2 * np.pi * radius / 0.075)
        for stone in range(count):
            half = 150 / count
            corners = (-0.03, -half), (-0.03, half), (0.03, half), (0.03, -half)
            paint = shade(_TEAL if 1.75 < radius < 2.1 else _STONE, random.uniform(0.78, 1.02))
            at = 360 * stone / count
            floor.polygon([polar(middle, radius + r, at + turn) for r, turn in corners], paint)
    for first, length, dark in (45, 1.3, _RED), (0, 2.0, _NAVY):
        for at, (side, paint) in itertools.product(
            range(first, 360, 90), ((-45, dark), (45, _GOLD))
        ):
            tip, shoulder = polar(middle, length, at), polar(middle, length / 5, at + side)
            floor.polygon([middle, tip, shoulder], paint)
    for letter, at in zip("ENWS", range(0, 360, 90), strict=True):
        x, y = polar(middle, 2.34, at)
        floor.text(x, y - 0.17, 0.34, letter, _NAVY)
    return floor


def canopy() -> Canvas:
    """Paints umbrellas and lamps, strung from a hub overhead."""
    roof = Canvas(SIDE, -SIDE / 2, SIDE / 2)
    middle = 0.0, 0.0
    for spoke in range(12):
        at = 30 * spoke + 15
        roof.line([middle, polar(middle, 5.4, at), polar(middle, 5.4, at + 30)], 0.02, _IRON)
        for radius in np.arange(1.5, 5.4, 0.45):
            roof.disc(polar(middle, radius, at), 0.05, _LAMP)
        for radius in (2.8, 5.4)[spoke % 2 :]:
            hue = colorsys.hsv_to_rgb((spoke / 12 + radius / 9) % 1, 0.68, 235)
            center = polar(middle, radius, at)
            roof.wheel(center, 0.62, [hue, shade(hue, 0.82)], 8)
            for rib in range(0, 360, 45):
                roof.line([center, polar(center, 0.64, rib)], 0.015, _IRON)
    roof.wheel(middle, 1.1, [_RED, (246, 236, 216)], 24)
    roof.disc(middle, 0.12, _GOLD)
    return roof


def _tower(wall: Canvas, random: np.random.Generator) -> None:
    wall.polygon([(-2.3, 12), (2.3, 12), (0.8, 13.6), (0, 16), (-0.8, 13.6)], (74, 150, 134))
    wall.line([(0, 15.8), (0, 16.7)], 0.06, _GOLD)
    _bricks(wall, 0, 0, 4.4, 12, shade(_STONE, 1.03), random, course=0.3)
    for y in 7.9, 11.8:
        _cornice(wall, 0, y, 4.8)
    wall.arch(0, 0, 2.5, 3.5, shade(_STONE, 0.75))
    wall.arch(0, 0, 2.2, 3.35, shade(_NAVY, 0.7))
    for x, y in itertools.product((-0.75, -0.28, 0.28, 0.75), (0.15, 0.85, 1.55)):
        wall.box(x, y, 0.38, 0.58, _TEAL)
        wall.disc((x, y + 0.29), 0.04, _GOLD)
    for at in range(15, 180, 15):
        wall.line([(0, 2.3), polar((0, 2.3), 0.95, at)], 0.03, _GOLD)
    wall.box(0, 3.7, 4.1, 1.25, _NAVY)
    wall.text(0, 4.2, 0.6, "RIGPIPE", _GOLD)
    wall.text(0, 3.84, 0.19, "INTERPOLATED ONCE", _STONE)
    # The rose window is a Siemens star.
    wall.disc((0, 6.4), 1.3, shade(_STONE, 0.7))
    wall.wheel((0, 6.4), 1.18, [_IRON, (244, 240, 230)], 48)
    clock = 0.0, 9.95
    for radius, paint in (1.5, _GOLD), (1.38, _NAVY):
        wall.disc(clock, radius, paint)
    for hour in range(1, 13):
        x, y = polar(clock, 1.1, 90 - 30 * hour)
        wall.text(x, y - 0.13, 0.26, str(hour), _STONE)
    wall.line([polar(clock, 0.6, -125), clock, polar(clock, 0.9, 30)], 0.08, _GOLD)


def _bricks(
    wall: Canvas,
    x: float,
    y: float,
    width: float,
    height: float,
    paint: Paint,
    random: np.random.Generator,
    course: float = 0.15,
) -> None:
    wall.box(x, y, width, height, (170, 156, 138))
    for row in range(round(height / course)):
        for start in np.arange(-(row % 2) * course, width, 2.4 * course):
            left, right = max(start, 0), min(start + 2.4 * course - 0.03, width)
            brick = shade(paint, random.uniform(0.84, 1.04))
            middle = x + (left + right - width) / 2
            wall.box(middle, y + row * course, right - left, course - 0.03, brick)


def _roof(wall: Canvas, x: float, y: float, width: float, height: float) -> None:
    wall.box(x, y, width, height, (96, 48, 40))
    for row, level in enumerate(np.arange(y, y + height, 0.2)):
        for along in np.arange(0.1 + row % 2 * 0.1, width - 0.1, 0.2):
            wall.arch(x - width / 2 + along, level, 0.16, 0.17, (178, 88, 58))


def _cornice(wall: Canvas, x: float, y: float, width: float) -> None:
    wall.box(x, y - 0.14, width, 0.14, shade(_STONE, 0.45))
    wall.box(x, y, width, 0.2, shade(_STONE, 1.05))
    for along in np.arange(0.1, width, 0.24):
        wall.box(x - width / 2 + along, y - 0.12, 0.12, 0.12, _STONE)


def _window(wall: Canvas, x: float, y: float, random: np.random.Generator, shutter: Paint) -> None:
    wall.arch(x, y - 0.08, 1.0, 1.85, shade(_STONE, 1.05))
    wall.arch(x, y, 0.8, 1.67, _LAMP if random.random() < 0.35 else _GLASS)
    wall.box(x, y, 0.04, 1.67, _STONE)
    for level in 0.42, 0.84, 1.26:
        wall.box(x, y + level, 0.8, 0.03, _STONE)
    for side in -0.68, 0.68:
        wall.box(x + side, y, 0.36, 1.35, shutter)
        for level in np.arange(0.08, 1.3, 0.09):
            wall.box(x + side, y + level, 0.26, 0.025, shade(shutter, 0.5))
    if random.random() < 0.6:
        wall.box(x, y - 0.25, 1.05, 0.2, (110, 66, 46))
        for leaf in range(36):
            center = x + random.uniform(-0.52, 0.52), y + random.uniform(-0.12, 0.16)
            wall.disc(center, 0.045, (62, 112, 56) if leaf < 22 else (232, 60, 96))


def _shop(
    wall: Canvas, x: float, width: float, name: str, trim: Paint, random: np.random.Generator
) -> None:
    wall.box(x, 0, width, 3.45, shade(trim, 0.7))
    wall.text(x, 2.92, 0.38, name, (250, 238, 208))
    wall.box(x - 0.55, 0.5, width - 1.4, 1.7, shade(_LAMP, 0.85))
    wall.box(x + width / 2 - 0.6, 0.1, 0.85, 2.1, _GLASS)
    wall.text(x + width / 2 - 0.6, 1.45, 0.14, "OPEN", _LAMP)
    for level in 0.55, 1.05, 1.55:
        wall.box(x - 0.55, level - 0.04, width - 1.4, 0.04, _IRON)
        for along in np.arange(0.28, width - 1.32, 0.13):
            ware = colorsys.hsv_to_rgb(random.random(), 0.65, random.uniform(110, 230))
            wall.box(x - width / 2 + along, level, 0.1, random.uniform(0.18, 0.38), ware)
    for stripe, along in enumerate(np.arange(0.1, width, 0.2)):
        paint = (244, 236, 220) if stripe % 2 else shade(trim, 1.15)
        wall.disc((x - width / 2 + along, 2.2), 0.1, shade(paint, 0.85))
        wall.box(x - width / 2 + along, 2.2, 0.2, 0.56, paint)


def _lantern(wall: Canvas, x: float, y: float) -> None:
    wall.polygon([(x - 0.09, y), (x + 0.09, y), (x + 0.16, y + 0.36), (x - 0.16, y + 0.36)], _LAMP)
    wall.polygon([(x - 0.21, y + 0.36), (x + 0.21, y + 0.36), (x, y + 0.54)], _IRON)


def _color_chart(wall: Canvas, x: float, y: float) -> None:
    wall.box(x, y - 0.06, 1.5, 1.02, _IRON)
    for row, column in itertools.product(range(4), range(6)):
        saturation, value = ((0, 240 - 38 * column), (0.8, 200), (0.4, 230), (0.6, 130))[row]
        paint = colorsys.hsv_to_rgb(column / 6, saturation, value)
        wall.box(x + (column - 2.5) * 0.235, y + row * 0.235, 0.195, 0.195, paint)


def _palm(wall: Canvas, x: float, height: float, lean: float, random: np.random.Generator) -> None:
    wall.line([(x + lean * t**2, height * t) for t in np.linspace(0, 1, 20)], 0.2, (84, 62, 50))
    for at in range(-30, 211, 20):
        green, length = shade((58, 100, 54), random.uniform(0.6, 1.1)), random.uniform(1.6, 2.1)
        for t in np.linspace(0.03, 1, 26):
            u, v = polar((x + lean, height), length * t, at)
            root, leaf = (u, v - 0.8 * t**2), 0.42 - 0.25 * t
            wall.line([polar(root, leaf, at - 55), root, polar(root, leaf, at + 55)], 0.025, green)
