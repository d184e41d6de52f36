"""What `make demo` runs: one queue's numbers, its formula and a check, and then a plot and a report in a folder."""

import sys
from pathlib import Path

import sympy as sp

import symq as sq

folder = Path(sys.argv[1] if sys.argv[1:] else "build/demo")
folder.mkdir(parents=True, exist_ok=True)
plot_file, report_file = folder / "plot.png", folder / "report.tex"

desk = sq.Queue(arrival=8, service=4, servers=3)
wait = desk.waiting()
check = sq.verify(desk, dps=15, tasks=10_000)
passed = sum(row.status == "passed" for row in check.rows)
general = sq.Queue(sp.Symbol("lambda", positive=True), sq.General("B"))
mean_wait = " ".join(str(general.waiting().symbolic.mean()).split())  # on one line

report = sq.Report(desk, title="A help desk with three agents")
report.figure().savefig(plot_file, dpi=150)
report_file.write_text(report.latex(), encoding="utf-8")

print(f"""
A help desk gets 8 calls an hour, at random. Each of its 3 agents handles
4 calls an hour on average. That is the {desk.kendall} queue:

    desk = sq.Queue(arrival=8, service=4, servers=3)

  The chance that a caller waits   {desk.wait_probability.expr} = {float(desk.wait_probability):.4f} (Erlang C)
  The mean wait                    {wait.mean():.4f} hours
  99% of callers wait at most      {wait.quantile(0.99):.4f} hours
  The same, to 30 digits           {wait.quantile("0.99", dps=30)}
  The chance of waiting over t     {wait.symbolic.sf().expr}
  Independent checks               {f"{passed} passed, and none failed" if check.ok else "FAILED"}

symq derives formulas too. One agent with any service time B has the mean wait

    {mean_wait}

Two files were written:
  {plot_file!s:24} a plot of the wait, the total time and the queue
  {report_file!s:24} a LaTeX report with derivations, for pdflatex

Next, read README.md, or try: .venv/bin/symq solve examples/queue.toml""")
sys.exit(not check.ok)
