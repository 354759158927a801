"""The stages of an alarm, in order: `clock`, `baseline`, `rules` and `verdict`.

`engine` takes each value through the first three, and past the other `views`. The verdict asks
`excursions` whether the stream is back, and `precedents` and `policy` whether a change is news.
Each module with a `.pxd` file beside it is compiled where a C compiler is at hand.
"""

from streamcp.online import engine

COMPILED = not engine.__file__.endswith((".py", ".pyc"))
