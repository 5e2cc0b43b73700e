"""Each lesson runs through its solutions, which also try its check on wrong answers."""

import re
import runpy
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt
import pytest

COURSE = Path(__file__).parent.parent / "examples/course"
LESSONS = sorted(COURSE.glob("*.py"))
each_lesson = pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)


def text_of(path):
    cells = jupytext.read(path).cells
    assert {cell.cell_type for cell in cells} == {"code", "markdown"}
    return "\n".join(cell.source for cell in cells)


@each_lesson
def test_the_solutions_pass_the_check_and_the_blank_does_not(path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(COURSE / "solutions")
    close, drawn = plt.close, []

    def draw_and_close(which):
        drawn.extend(plt.figure(number).canvas.draw() for number in plt.get_fignums())
        close(which)

    monkeypatch.setattr(plt, "close", draw_and_close)
    names = runpy.run_path(COURSE / "solutions" / path.name)
    lesson = names["lesson"]
    assert drawn and lesson.check(names["answer"]) == "Right."
    assert lesson.check(lesson.answer).startswith("Not answered yet")
    # No other characters are in every code page of Windows.
    assert capsys.readouterr().out.isascii()


@each_lesson
def test_a_lesson_can_be_assigned(path):
    number = LESSONS.index(path) + 1
    lesson, exercises, reading = re.split(
        "## Exercises|## Further reading", text_of(path)
    )
    assert lesson.startswith(f"# {number}. ") and path.name.startswith(f"{number:02}_")
    assert all(
        words in lesson for words in ("You will learn", "**Time:**", "Builds on")
    )
    cited = re.findall(r"[Ll]essons? (\d+)", lesson.split("##")[0])
    assert all(int(earlier) < number for earlier in cited)
    assert f"(solutions/{path.name})" in exercises and "assert " not in exercises
    assert re.search("Absil|Boumal", reading)
    answers = re.split(r"\*\*\d\.\*\*", text_of(COURSE / "solutions" / path.name))[1:]
    assert len(answers) == len(re.findall(r"^\d\. ", exercises, re.MULTILINE)) > 2
    assert all("assert " in answer for answer in answers)
