"""For ablation.py: each rule and special case of the alarms, and the edits that switch it off."""

from switchboard import Constant, Expression, Function

SCAN, STEPS, WINDOWS = "online/scan.py", "online/rules/steps.py", "online/rules/windows.py"
CONTRASTS, DEPENDENCE = "online/rules/contrasts.py", "online/rules/dependence.py"
ENGINE, CHANGES, POLICY = "online/engine.py", "online/changes.py", "online/policy.py"
BASELINE = "online/baseline/baseline.py"
REFITS, FITTING = "online/baseline/refits.py", "online/baseline/fitting.py"

SWITCHES = {
    "steps": [Function(STEPS, "push", "None")],
    "plateaus": [Function("online/rules/plateaus.py", "push", "None")],
    "steps: record": [Expression(STEPS, "factor * record", "0.0")],
    "steps: earlier regimes": [Function(STEPS, "carry_over")],
    "steps: tail": [Function(STEPS, "_reach", "0.0")],
    "steps: evenness": [Constant(STEPS, "EVENNESS", "0.0")],
    "windows: volatility": [Constant(WINDOWS, "VOLATILITY_DOUBT", "0.0")],
    "windows: lopsided doubt": [Constant(WINDOWS, "LOPSIDED_DOUBT", "0.0")],
    "windows: turbulence": [Expression(WINDOWS, "reach * turbulence", "reach")],
    "windows: bursts": [Function(WINDOWS, "_in_burst", "0.0")],
    "windows: skew": [Expression(WINDOWS, "abs(lean) * skew * self.clusters[j]", "0.0")],
    "windows: grown reference": [Expression(WINDOWS, "2 * width > self.fitted_count", "False")],
    "windows: earlier regimes": [Function(DEPENDENCE, "_add_carried")],
    "windows: roughness": [Constant(DEPENDENCE, "ROUGHNESS_WEIGHT", "0.0")],
    "contrasts: jitter and evenness": [
        Expression(CONTRASTS, "max(noise, EVENNESS * abs(scale.middle() - level))", "0.0"),
    ],
    "contrasts: longer past": [Expression(CONTRASTS, "earlier == earlier", "False")],
    "contrasts: coarse factor": [Constant(CONTRASTS, "LEAST_FACTOR", "1.0")],
    "contrasts: floor under rises": [Constant(CONTRASTS, "UPWARDS", "0.0")],
    "contrasts: exceptions": [Expression(CONTRASTS, "self.run * min(height, 2) // 6", "0")],
    "contrasts: confirming": [Function(CONTRASTS, "confirms", "True")],
    "wild runs": [Expression(ENGINE, "observed.wild > 0.0", "False")],
    "precedents": [Expression(POLICY, "max(habits.precedents) if repeated else 0.0", "0.0")],
    "hold near the band": [Constant(POLICY, "AT_THE_EDGE", "0.0")],
    "daily drift": [Constant(POLICY, "DRIFT_DAYS", "0.0")],
    "changes: going on": [Function(CHANGES, "_goes_on", "False")],
    "changes: steady slope": [Function("online/sizing.py", "is_ramp", "False")],
    "changes: failing to follow": [Function(CHANGES, "_has_stayed", "False")],
    "changes: pulled": [Function(CHANGES, "_is_pulled", "False")],
    "changes: side effects": [Function(CHANGES, "_is_side_effect", "False")],
    "baseline: seasonal gain": [Expression(BASELINE, "height > 0.0", "False")],
    "baseline: learning the gain": [Function("online/baseline/gain.py", "learn")],
    "baseline: moving the values": [Expression(ENGINE, "distance != 0.0", "False")],
    "baseline: restating the past": [Function(REFITS, "_absorb_change", "True")],
    "baseline: doubt of a moving profile": [Constant(REFITS, "MOST_DOUBT", "0.0")],
    "baseline: restart after another profile": [Constant(REFITS, "UPSET", "1e300")],
    "baseline: periods off the calendar": [Function(REFITS, "_seeks_another", "False")],
    "baseline: vague moments": [Expression(FITTING, "slacks * unit", "slacks * 0")],
    "baseline: cycles that add": [Function(FITTING, "_adds", "False")],
    "baseline: finer knots": [Constant(FITTING, "FEW_CELLS", "0")],
    "baseline: steady slopes": [Constant(FITTING, "STEADY", "1.0")],
    "baseline: wild weekdays": [Function(FITTING, "has_wild_days", "False")],
    "baseline: edges": [Function(FITTING, "_edge_errors", "0 * usual")],
    "baseline: weighted roughness": [Function(FITTING, "_weighted_median", "middle(values)")],
    "baseline: weekdays": [Expression(REFITS, "[WEEKENDS, WEEKDAYS]", "[WEEKENDS]")],
    "baseline: half the refits": [Constant(REFITS, "SPACING", "1 / 4")],
    "baseline: settled period": [Function("cycles/periods.py", "settle_period", "found")],
}
