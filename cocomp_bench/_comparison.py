"""The result of ``compare``: a list of scores that is also a table."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, SupportsIndex, overload

from cocomp_base import checks
from cocomp_base.errors import InputError
from cocomp_bench._latex import COLUMN_PT
from cocomp_bench._metrics import cost_unit
from cocomp_bench._rows import tidy
from cocomp_bench._score import Score
from cocomp_bench._score_table import PAPER, SCREEN, score_table, user_table
from cocomp_bench._table import Table, to_pandas

if TYPE_CHECKING:
    import pandas


class Comparison(list[Score]):
    """The scores of several policies on the same instances, as `compare` returns them.

    It is a list of `Score`, in the order of the policies. It prints as a table, with a last row for the
    oracle, and a notebook shows that table as HTML.

    Examples
    --------
    >>> import cocomp
    >>> scores = cocomp.compare(["ppo-regret", "all-local"], "CoComp/OneShot-v0", episodes=200)
    >>> print(scores)
    200 test episodes, seed 0; energies in mJ
    policy      regret ...
    >>> [score.policy for score in scores]
    ['ppo-regret', 'all-local']
    """

    def summaries(self) -> list[dict[str, Any]]:
        """Collect each score's summary.

        Returns
        -------
        list of dict
            `Score.summary` of each policy. Those after the first also have ``difference_from``,
            ``difference_j`` and ``difference_ci_j``: the paired difference in cost from the first, in joules.
            A `Model` has it in its own unit, under those names without ``_j``.
        """
        summaries = [score.summary() for score in self]
        for score, summary in zip(self[1:], summaries[1:], strict=True):
            mean, ci = score.minus(self[0])
            summary["difference_from"] = self[0].policy
            summary |= score._named({"difference": mean, "difference_ci": list(ci)})
        return summaries

    def to_pandas(self) -> "pandas.DataFrame":
        """Convert the summaries to a data frame.

        Returns
        -------
        pandas.DataFrame
            A row for each policy, with numbers in SI units. An interval is two columns, such as
            ``regret_low_j`` and ``regret_high_j``.

        Raises
        ------
        ImportError
            If pandas is not installed.
        """
        return to_pandas(self.summaries())

    def to_markdown(self) -> str:
        """Write the table in Markdown.

        Returns
        -------
        str
            The title, a pipe table and the notes, with the policies' names escaped.
        """
        return self.table().to_markdown()

    def to_latex(self, columns: Sequence[str] | None = None, *, width_pt: float = COLUMN_PT) -> str:
        """Write the table in LaTeX, by default for one column of an IEEE paper.

        Parameters
        ----------
        columns : list of str, optional
            As for `table`. The default is the regret, cost, energy and delay, or a model's own columns.
        width_pt : float
            The width to fit; an IEEE page has 516 pt. A wider table leaves out intervals, except those of
            its first column, and then continues below.

        Returns
        -------
        str
            The title, a ``tabular`` for the booktabs package and the notes, with all names escaped.

        Examples
        --------
        >>> import cocomp
        >>> scores = cocomp.compare({"ε-greedy": "random"}, episodes=10)
        >>> r"$\\varepsilon$-greedy" in scores.to_latex(["energy", "delay"])
        True
        """
        return self.table(PAPER if columns is None else columns).to_latex(
            checks.number("width_pt", width_pt, positive=True)
        )

    def by_user(self) -> Table:
        """Tabulate each user's mean energy, offloaded bits and waiting time on a network.

        Returns
        -------
        Table
            A table that prints, shows in a notebook, and has ``to_markdown`` and ``to_latex``.

        Raises
        ------
        ValueError
            If the scores are not of a network.
        """
        if not self or any(score.user_energy_j is None for score in self):
            raise InputError(
                "only the scores of a network have results by user, and these are of another model"
            )
        rows = [score.summary() for score in self]
        oracle = [] if self[0].oracle is None else [self[0].oracle.summary()]
        return user_table(tidy(rows + oracle), cost_unit(rows))

    def table(self, columns: Sequence[str] = SCREEN) -> Table:
        """Tabulate the scores with a choice of columns.

        Parameters
        ----------
        columns : list of str, optional
            The columns' headings without their units, such as ``["regret", "delay"]``. ``"parts"`` stands
            for all the parts of the cost.

        Returns
        -------
        Table
            A table that prints, shows in a notebook, and has ``to_markdown`` and ``to_latex``.

        Raises
        ------
        ValueError
            If the scores have no such column. The message lists those that they have.

        Examples
        --------
        >>> import cocomp
        >>> scores = cocomp.compare(["all-local"], "CoComp/Network-v0", episodes=2)
        >>> list(scores.table(["cost", "parts"]).columns)
        ['policy', 'cost', 'energy', 'delay cost', 'unfinished cost']
        """
        if not self:
            return Table({"policy": []})
        first = self[0]
        for score in self[1:]:
            first.minus(score)  # refuses a score from other instances, which the user may have appended
        source = "given instances" if first.given_instances else f"{first.split} episodes, seed {first.seed}"
        return score_table([score.summary() for score in self], f"{first.episodes:,} {source}", columns)

    @overload
    def __getitem__(self, index: SupportsIndex) -> Score: ...
    @overload
    def __getitem__(self, index: slice) -> "Comparison": ...
    def __getitem__(self, index: SupportsIndex | slice) -> "Score | Comparison":
        return (
            Comparison(super().__getitem__(index)) if isinstance(index, slice) else super().__getitem__(index)
        )

    def _repr_html_(self) -> str | None:
        try:
            return self.table().to_html()
        except ValueError:
            return None

    def __repr__(self) -> str:
        try:
            text = self.table().to_text()
        except ValueError:  # scores from different instances share no table
            return super().__repr__()
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"  # another one may lack µ, ± and ²
        if text.encode(encoding, "ignore").decode(encoding) != text:
            text = text.replace("µ", "u").replace(" ± ", "+/-").replace("²", "2")
        return text.encode(encoding, "replace").decode(encoding)
