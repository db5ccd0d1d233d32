"""Results shown as captioned tables, in a terminal and in a notebook."""

from html import escape

import pandas as pd

_NUMBER = "{:.4g}".format


class Captioned:
    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(
            text
            if table is None
            else f"{text}\n{table.to_string(index=False, float_format=_NUMBER, na_rep='-')}"
            for text, table in self._sections()
        )

    def _repr_html_(self) -> str:
        return "\n".join(
            f"<p>{escape(text).replace(chr(10), '<br>')}</p>"
            + (
                ""
                if table is None
                else table.to_html(index=False, float_format=_NUMBER, na_rep="-", border=0)
            )
            for text, table in self._sections()
        )
