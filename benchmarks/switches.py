"""For ablation.py: each rule and special case, and the edits (file, old, new) that remove it."""

SCAN, CONTRASTS = "online/scan.py", "online/rules/contrasts.py"
VERDICT, BASELINE = "online/verdict.py", "online/baseline/baseline.py"
REFITS, FITTING = "online/baseline/refits.py", "online/baseline/fitting.py"

SWITCHES = {
    "plateaus": [(SCAN, "PlateauRule(steps.z, steps.lasting),", "")],
    "steps": [(SCAN, "                steps,\n", "")],
    "confirmation on wandering streams": [(SCAN, "self.wanders and rule.needs_calm", "False")],
    "mean test under a cycle": [(SCAN, "if self.cyclic and rule is self.level:", "if False:")],
    "habits": [(CONTRASTS, "HABIT = 1.25", "HABIT = 0.0")],
    "drift, dead and upwards": [
        (CONTRASTS, "DRIFT = 2.3", "DRIFT = 0.0"),
        (CONTRASTS, "DEAD = 3.5", "DEAD = 1e9"),
        (CONTRASTS, "UPWARDS = 0.46", "UPWARDS = 0.0"),
    ],
    "jitter and evenness": [
        (CONTRASTS, "max(noise, EVENNESS * abs(scale.middle() - level))", "0.0"),
    ],
    "longer past": [(CONTRASTS, "if earlier == earlier and not", "if False and not")],
    "lower threshold on coarse cycles": [(CONTRASTS, "LEAST_FACTOR = 0.55", "LEAST_FACTOR = 1.0")],
    "cross-fade": [(BASELINE, "fade if smooth and", "fade if False and")],
    "seasonal gain": [(BASELINE, "if stands and 0.0 < unit", "if False and 0.0 < unit")],
    "choice of noise law": [(FITTING, "(0.01, 0.1, 0.4, 1.5, math.inf)", "(0.01,)")],
    "doubt of a moving profile": [(REFITS, "MOST_DOUBT = 3.0", "MOST_DOUBT = 0.0")],
    "restart after a different profile": [(REFITS, "UPSET = 3.0", "UPSET = 1e300")],
    "knots between points": [(REFITS, "FEW_CELLS = 48", "FEW_CELLS = 0")],
}
