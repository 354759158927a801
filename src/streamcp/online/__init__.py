"""The stages of an alarm, in order: `clock`, `baseline`, `rules` and `verdict`.

`engine` takes each value through the first three. Each module with a `.pxd` file beside it is
compiled where a C compiler is at hand.
"""

from streamcp.online import engine

COMPILED = not engine.__file__.endswith((".py", ".pyc"))
