"""What runs as a stream goes by: the checkpoint fit, the scan and the running statistic.

Each module with a `.pxd` file beside it is compiled where a C compiler is at hand.
"""

from streamcp.online import scan

COMPILED = not scan.__file__.endswith((".py", ".pyc"))
