"""The examples at the end of each command's help."""

_QUERY = "--prometheus http://localhost:9090 --query 'sum by (job) (rate(http_requests_total[5m]))'"

EXAMPLES = {
    "accept": ["--state state.db", "--state state.db --only host=alder"],
    "demo": ["", "--seed 3 --format jsonl"],
    "kafka": ["--broker localhost:9092 --input latency --output alarms --key host --value p99"],
    "replay": [
        "latency.csv --report report.html",
        "access.log --every 1m --reduce count --key status",
        "requests.log --value took --every 1m --reduce p95",
        f"{_QUERY} --since 28d --every 5m",
        "--config team.toml",
    ],
    "segment": [
        "sales.csv --plot sales.png",
        "runs/ --last 10 --direction up --min-shift 5% --fail-on-alarm",
        "results.csv --time commit --since 4f2a9c1 --direction up --direction '*_tps=down'",
    ],
    "test": ["flow.csv", "flow.csv --estimator qn --plot flow.png"],
    "watch": [
        "app.log --follow --state state.db --quiet-until end --notify env:SLACK_URL --silence 10m",
        f"{_QUERY} --state state.db --alertmanager http://localhost:9093 --status 8080",
        "--config team.toml",
    ],
}
