"""Compiling LaTeX, for the tests that need pdflatex."""

import re
import shutil
import subprocess

import pytest

needs_pdflatex = pytest.mark.skipif(
    not shutil.which("pdflatex"), reason="needs pdflatex (texlive-latex-base and texlive-latex-recommended)"
)


def document(*bodies):
    preamble = r"\documentclass{article}\usepackage{amsmath,array,longtable}\allowdisplaybreaks\begin{document}"
    return "\n\n".join([preamble, *bodies, r"\end{document}"])


def assert_typesets(source, folder):
    """It compiles, and nothing runs past the margin."""
    (folder / "paper.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
    assert run.returncode == 0, run.stdout[-1500:]
    assert not re.findall(r"Overfull \\[hv]box.*", run.stdout)
