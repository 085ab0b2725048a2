"""What the Label page says of the live map: its headline, and what to do next."""

from __future__ import annotations

from typing import Any

from ...jobs.errors import listed
from ...jobs.legend import COMPLETE_AREA
from ..results import mean_iou_text
from ..translation import tr
from .teaching import A_VALUE, FEWEST_OBJECTS, ONE_THING, SINGLE_OBJECTS, Teaching

_MOST_CONFUSIONS, _LINE_LETTERS = 2, 45  # there is room for three lines


def percent(share: float) -> str:
    return f"{100 * share:.0f}\u00a0%"


def area_text(square_metres: float) -> str:
    return f"{square_metres:,.0f}\u00a0m²" if square_metres < 1e5 else f"{square_metres / 1e4:,.1f}\u00a0ha"


def recalls_in(answer: dict[str, Any]) -> dict[int, float]:
    classes = (answer.get("score") or {}).get("classes", ())
    return {each["value"]: each["recall"] for each in classes if each["recall"] is not None}


def headline(answer: dict[str, Any]) -> str:
    """Empty if there is nothing to say yet."""
    score = answer.get("score")
    if "count" in answer:
        area = f", {area_text(answer['area_m2'])}" if answer.get("area_m2") else ""
        return tr("{0:,} in view").format(answer["count"]) + area
    if score and "r2" in score:
        return tr("R² {0:.2f}, typical error {1:.3g}").format(score["r2"], score["rmse"])
    # One class alone cannot be confused with much.
    return tr("Mean IoU {0}").format(mean_iou_text(score)) if score and len(recalls_in(answer)) >= 2 else ""


def first_steps(teaching: Teaching) -> str:
    """Until there is enough for a map."""
    classes = len(teaching.store.classes) if teaching.store else 0
    if teaching.job is A_VALUE:
        return tr("Choose your plots under Field data, and the field that holds the measurement.")
    if teaching.job is ONE_THING and teaching.kinds > 1:
        return tr("One thing takes one class beside other. Merge or delete the rest, or map land cover instead.")
    if teaching.job is ONE_THING:
        return tr("Click a few of them.") if classes else tr("Type what you are looking for, such as pool.")
    if teaching.job is SINGLE_OBJECTS:
        boxes = tr("Choose a small patch, and box every one in it. {0} are enough for a first answer.")
        return boxes.format(FEWEST_OBJECTS) if classes else tr("Type what you are counting, such as tree.")
    if classes < 2:
        return tr("Add two or more classes, such as water, forest and town. Or look under Start.")
    return tr("Label an example of each class. Two are enough for a first map.")


def next_steps(teaching: Teaching, answer: dict[str, Any]) -> str:
    """What to do next, or else what the model gets wrong."""
    score, scored = answer.get("score"), recalls_in(answer)
    if teaching.job is A_VALUE:
        return tr("The score is on plots that were held out.") if score else tr("A score needs more plots.")
    if teaching.job is ONE_THING:
        return tr("Click one that is missed. Right-click one that is false.")
    if teaching.job is SINGLE_OBJECTS:
        if not teaching.count_of(COMPLETE_AREA):
            return tr("Drag Complete over a patch in which every one has a box, with some empty ground.")
        return tr("Box any that are missed, and check the finds. Each answer teaches the next round.")
    if not score or len(scored) < 2:
        return tr("Label where the map is wrong. A score needs a few labels of each class.")
    lines = [
        tr("{0} of {1} is mapped as {2}.").format(percent(each["share"]), each["labelled"], each["mapped"])
        for each in score["confusions"][:_MOST_CONFUSIONS]
    ]
    if unscored := [
        each.name for each in (teaching.store.classes if teaching.store else ()) if each.value not in scored
    ]:
        lines[_MOST_CONFUSIONS - 1 :] = [tr("Too few labels to score {0}.").format(listed(unscored, 3, tr("or")))]
    if sum(len(each) > _LINE_LETTERS for each in lines) > 1:
        del lines[1:]
    return "\n".join(lines) or tr("No classes are confused. Look over the rest of the area.")
