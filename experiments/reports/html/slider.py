"""Pictures of several fields at several steps, with a slider, a choice of field and an animation, and no script.

The slider is a row of radio buttons, each of which shows the frame that follows it. They take clicks and arrow keys,
and the frame under the pointer shows at once. A page has one slider at most.
"""

from collections.abc import Sequence
from typing import NamedTuple

from morphfe.experiments.reports.html.markup import Markup, tag

_SECONDS_A_FRAME = 0.3
_MOST_FIELDS = 3

STYLE = """
.viewer { position: relative }
.viewer > input { position: absolute; opacity: 0 }
.viewer > label { display: inline-block; margin: 0 .375rem .5rem 0; padding: .25rem .75rem; font-size: .875rem;
  border: 1px solid #b8c0c9; border-radius: 1rem; cursor: pointer; user-select: none }
.viewer > :checked + label { background: #1d5fb8; border-color: #1d5fb8; color: white }
.viewer > :focus-visible + label, .slider > :focus-visible { outline: 2px solid #1b1f24; outline-offset: 1px }
.slider { display: grid }
.slider > .frame { grid-area: 1 / 1 / 2 / -1; visibility: hidden; background: white; text-align: center }
.slider > input { grid-row: 2; appearance: none; width: 100%; height: 2rem; margin: 0; cursor: pointer;
  --track: linear-gradient(#c9d0d8 0 0) center / 100% 4px no-repeat;
  background: radial-gradient(circle, #77828f 2.5px, transparent 3.5px), var(--track) }
.slider > :is(:checked, input:hover) {
  background: radial-gradient(circle closest-side, #1d5fb8 5px, #1d5fb8 min(90%, 8px), transparent min(100%, 9px)),
    var(--track) }
.slider > :checked + .frame { visibility: visible }
@media (hover: hover) { .slider > input:hover + .frame { visibility: visible; z-index: 1 } }
#play:checked ~ .slider > .frame { visibility: hidden; animation: turn var(--cycle) var(--delay) step-end infinite }
""" + "".join(
    f"#field-{number}:not(:checked) ~ * .field-{number} {{ display: none }}\n" for number in range(_MOST_FIELDS)
)


class Slide(NamedTuple):
    name: str
    picture: Markup  # whose layers have the `field_class` of their field


def field_class(number: int) -> str:
    """What has this class shows only while that field is chosen."""
    return f"field-{number}"


def viewer(frames: Sequence[Slide], shown: int, colour_bars: dict[str, Markup]) -> Markup:
    """It opens at the frame `shown`, and at the first of the fields, whose `colour_bars` are given by name."""
    controls = []
    for number, name in enumerate(colour_bars):
        controls.append(tag("input", type="radio", name="field", id=field_class(number), checked=number == 0))
        controls.append(tag("label", name, for_=field_class(number)))
    controls += [tag("input", type="checkbox", id="play"), tag("label", "▶ Play", for_="play")]

    stops = []
    for number, frame in enumerate(frames):
        delay = f"--delay: {number * _SECONDS_A_FRAME:.2f}s"
        stops.append(tag("input", type="radio", name="step", aria_label=frame.name, checked=number == shown))
        stops.append(tag("div", frame.picture, tag("div", frame.name), class_="frame", style=delay))
    count = len(frames)
    layout = f"grid-template-columns: repeat({count}, minmax(0, 1fr)); --cycle: {count * _SECONDS_A_FRAME:.2f}s"
    turn = f"@keyframes turn {{ 0% {{ visibility: visible }} {100 / count:.3f}%, to {{ visibility: hidden }} }}"
    bars = [tag("div", bar, class_=field_class(number)) for number, bar in enumerate(colour_bars.values())]
    slider = tag("div", *stops, class_="slider", style=layout)
    return tag("div", tag("style", Markup(turn)), *controls, slider, tag("div", *bars), class_="viewer")
