"""The stages of an alarm: `clock`, `baseline`, `rules` and `views`, `policy`, `episodes`, `alarms`.

`engine` takes each value as far as a finding, and lets it vote in the `ongoing` episodes. A finding
is measured in `changes`, and `tracking` holds it for as long as the policy says.
Each module with a `.pxd` file beside it is compiled where a C compiler is at hand.
"""

from streamcp.online import engine

COMPILED = not engine.__file__.endswith((".py", ".pyc"))
