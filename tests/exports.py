"""Two series, as monitoring tools export them. Alder steps from 40 to 60; birch never changes."""

import datetime as dt
import json

import numpy as np
import pandas as pd

STEP_AT = 120
_NOISE = np.random.default_rng(5).normal(0, 1.5, (2, 200))
ALDER = (40 + 20 * (np.arange(200) >= STEP_AT) + _NOISE[0]).round(2).tolist()
BIRCH = (15 + _NOISE[1]).round(2).tolist()
BOTH = {"alder": ALDER, "birch": BIRCH}
TIMES = [dt.datetime(2025, 3, 3, 10, tzinfo=dt.UTC) + dt.timedelta(minutes=i) for i in range(200)]
EPOCHS = [int(time.timestamp()) for time in TIMES]
MILLIS = [1000 * epoch for epoch in EPOCHS]
ISO = [f"{time:%Y-%m-%dT%H:%M:%SZ}" for time in TIMES]
FRAME = pd.DataFrame(BOTH, pd.DatetimeIndex(TIMES))
SHUFFLED = np.random.default_rng(0).permutation(200).tolist()


def each(series):
    return [series(name, values) for name, values in BOTH.items()]


def pairs(first, second):
    return [list(pair) for pair in zip(first, second, strict=True)]


def lines(header, line, order=range(200)):
    """The two series in turns."""
    rows = (line(i, name, values[i]) for i in order for name, values in BOTH.items())
    return header + "".join(f"{row}\n" for row in rows)


def blocks(header, line, order=range(200)):
    """One series, and then the other."""
    rows = (line(i, name, values[i]) for name, values in BOTH.items() for i in order)
    return header + "".join(f"{row}\n" for row in rows)


def wide(header, line):
    return header + "".join(f"{line(i, ALDER[i], BIRCH[i])}\n" for i in range(200))


def prometheus(series):
    return {"status": "success", "data": {"resultType": "matrix", "result": series}}


def range_vector(name, values, rows=slice(None)):
    points = pairs(EPOCHS, map(str, values))[rows]
    return {"metric": {"__name__": "wait", "instance": name}, "values": points}


def benchmark_run(i):
    slow = i >= 150  # some tools change their unit as a benchmark slows down
    results = [("alder", ALDER[i] / 1000 if slow else ALDER[i], "ms" if slow else "us")]
    results += [("birch", BIRCH[i], "ops/sec")]
    return {
        "commit": {"author": {"name": "a"}, "distinct": True, "id": f"c{i}f", "timestamp": ISO[i]},
        "date": MILLIS[i],
        "tool": "catch2",
        "benches": [
            {"name": name, "value": value, "range": f"\u00b1 {i}", "unit": unit, "extra": f"n={i}"}
            for name, value, unit in results
        ],
    }


def otlp(rows, kind="gauge"):
    def attributes(pairs):
        return [{"key": key, "value": {"stringValue": text}} for key, text in pairs.items()]

    def point(name, values, i):
        times = {"startTimeUnixNano": f"{EPOCHS[0]}000000000", "timeUnixNano": f"{MILLIS[i]}000000"}
        value = {"asDouble": values[i]} if kind == "gauge" else {"asInt": f"{values[i]:.0f}"}
        return {"attributes": attributes({"host": name})} | times | value

    points = [point(name, values, i) for i in rows for name, values in BOTH.items()]
    metrics = [{"name": "queue.wait", "unit": "ms", kind: {"dataPoints": points}}]
    metrics += [{"name": "sizes", "histogram": {"dataPoints": [{"count": "3", "sum": rows[0]}]}}]
    resource = {"service.name": "shop", "telemetry.sdk.version": f"1.{rows[0] // 50}"}
    scopes = [{"scope": {"name": "queues"}, "metrics": metrics}]
    return {
        "resourceMetrics": [
            {"resource": {"attributes": attributes(resource)}, "scopeMetrics": scopes}
        ]
    }


DOCUMENTS = {
    "Prometheus": prometheus(each(range_vector)),
    "Graphite": each(lambda n, v: {"target": f"shop.{n}", "datapoints": pairs(v, EPOCHS)}),
    "Graphite, empty at first": [
        {"target": "elm", "datapoints": pairs([None] * 200, EPOCHS)},
        {"target": "alder", "datapoints": pairs(ALDER, EPOCHS)},
    ],
    "Graphite, large values": each(
        lambda n, v: {"target": n, "datapoints": pairs([2e9 + x for x in v], EPOCHS)}
    ),
    "CloudWatch data": {
        "MetricDataResults": each(
            lambda n, v: {
                "Id": f"m{n[0]}",
                "Label": n,
                "Timestamps": ISO[::-1],
                "Values": v[::-1],
                "StatusCode": "Complete",
            }
        ),
        "Messages": [],
    },
    "CloudWatch statistics": {
        "Label": "Wait",
        "Datapoints": [
            {"Timestamp": ISO[i], "alder": ALDER[i], "birch": BIRCH[i], "Unit": "Seconds"}
            for i in SHUFFLED
        ],
    },
    "Datadog 1": {
        "status": "ok",
        "from_date": MILLIS[0],
        "group_by": ["host"],
        "values": [],
        "series": each(
            lambda n, v: {
                "unit": [{"family": "time", "name": "second", "scale_factor": 1.0}, None],
                "metric": "queue.wait",
                "tag_set": [f"host:{n}"],
                "interval": 60,
                "pointlist": pairs(map(float, MILLIS), v),
            }
        ),
    },
    "Datadog 2": {
        "data": {
            "type": "timeseries_response",
            "attributes": {
                "series": each(lambda n, v: {"group_tags": [f"host:{n}"], "query_index": 0}),
                "times": MILLIS,
                "values": [[None, *ALDER[1:]], BIRCH],
            },
        }
    },
    "InfluxDB 1": {
        "results": [
            {
                "statement_id": 0,
                "series": each(
                    lambda n, v: {
                        "name": "queue",
                        "tags": {"host": n},
                        "columns": ["time", "mean"],
                        "values": pairs(ISO, v),
                    }
                ),
            }
        ]
    },
    "Grafana frames": {
        "results": {
            "A": {
                "status": 200,
                "frames": each(
                    lambda n, v: {
                        "schema": {
                            "refId": "A",
                            "fields": [
                                {"name": "Time", "type": "time"},
                                {"name": "Value", "type": "number", "labels": {"host": n}},
                            ],
                        },
                        "data": {"values": [MILLIS, v]},
                    }
                ),
            }
        }
    },
    "OpenTSDB": each(
        lambda n, v: {"metric": "wait", "tags": {"host": n}, "dps": dict(pairs(EPOCHS, v))}
    ),
    "Elasticsearch": {
        "aggregations": {
            "hosts": {
                "buckets": each(
                    lambda n, v: {
                        "key": n,
                        "doc_count": 200,
                        "minutes": {
                            "buckets": [
                                {"key_as_string": ISO[i], "key": MILLIS[i], "wait": {"value": v[i]}}
                                for i in range(200)
                            ]
                        },
                    }
                )
            }
        }
    },
    "Netdata": {
        "labels": ["time", *BOTH],
        "data": [[EPOCHS[i], ALDER[i], BIRCH[i]] for i in range(199, -1, -1)],
    },
    "Google Cloud": {
        "timeSeries": each(
            lambda n, v: {
                "metric": {"type": "queue/wait", "labels": {"instance_name": n}},
                "points": [
                    {"interval": {"startTime": t, "endTime": t}, "value": {"doubleValue": x}}
                    for t, x in pairs(ISO, v)[::-1]
                ],
            }
        )
    },
    "Home Assistant": each(
        lambda n, v: [
            {"entity_id": f"sensor.{n}", "state": str(x), "last_changed": t}
            for t, x in pairs(ISO, v)
        ]
    ),
    "Azure Monitor": {
        "cost": 199,
        "value": [
            {
                "name": {"value": "Wait", "localizedValue": "Wait"},
                "timeseries": each(
                    lambda n, v: {
                        "metadatavalues": [
                            {"name": {"value": "host", "localizedValue": "Host"}, "value": n}
                        ],
                        "data": [{"timeStamp": t, "average": x} for t, x in pairs(ISO, v)],
                    }
                ),
            }
        ],
    },
    "dimensions in a list": {
        "data": each(lambda n, v: {"dimensions": [n], "timestamps": MILLIS, "values": v})
    },
    "OTLP": otlp(range(200)),
    "points by name": {name: pairs(ISO, values) for name, values in BOTH.items()},
    "parallel arrays": {"units": {"alder": "ms"}, "hourly": {"time": ISO, **BOTH}},
    "arrays by name": {name: {"t": EPOCHS, "v": values} for name, values in BOTH.items()},
    "shared times": {"time": ISO, "series": each(lambda n, v: {"label": n, "raw": v})},
}

EXPORTS = {name: json.dumps(document) for name, document in DOCUMENTS.items()}
EXPORTS |= {
    f"pandas {orient}, {dates}": FRAME.to_json(orient=orient, date_format="iso")
    if dates == "iso"
    else FRAME.set_axis(MILLIS).to_json(orient=orient)
    for orient in ("columns", "index", "split", "table")
    for dates in ("iso", "epoch")
}
EXPORTS |= {
    "indented": json.dumps(DOCUMENTS["Prometheus"], indent=2),
    "pages": "\n".join(
        json.dumps(prometheus(each(lambda n, v, rows=rows: range_vector(n, v, rows))))
        for rows in (slice(100, None), slice(100))
    ),
    "a series a line": "\n".join(
        each(lambda n, v: json.dumps({"metric": {"host": n}, "values": v, "timestamps": MILLIS}))
    ),
    "data.js": "window.BENCHMARK_DATA = "
    + json.dumps({"entries": {"Suite": list(map(benchmark_run, range(200)))}}, indent=2),
    "wide": wide("Time,alder,birch\n", lambda i, a, b: f"{ISO[i]},{a},{b}"),
    "wide, with counters": wide(
        "id,time,ts,alder,birch\n", lambda i, a, b: f"{7 + 2 * i},{ISO[i]},{EPOCHS[i]},{a},{b}"
    ),
    "wide, beside value": wide("time,value,alder\n", lambda i, a, b: f"{ISO[i]},{b},{a}"),
    "wide, with units": wide("t;alder;birch\n", lambda i, a, b: f"{ISO[i]};{a} ms;{b}MiB"),
    "wide JSON Lines": wide("", lambda i, a, b: json.dumps({"t": ISO[i], "alder": a, "birch": b})),
    "calendar": wide(
        "Year,Month,Day,Hour,Minute,alder,birch\n",
        lambda i, a, b: f"2025,Mar,3,{TIMES[i].hour},{TIMES[i].minute},{a},{b}",
    ),
    "in turns": lines("time,where,v\n", lambda i, n, v: f"{ISO[i]},{n},{v}"),
    "in turns, shuffled": lines("time,where,v\n", lambda i, n, v: f"{ISO[i]},{n},{v}", SHUFFLED),
    "in turns, apart in time": lines(
        "time,host,v\n", lambda i, n, v: f"{EPOCHS[i] + 7 * (n == 'birch')},{n},{v}"
    ),
    "in turns, as JSON": lines("", lambda i, n, v: json.dumps({"t": ISO[i], "at": n, "v": v})),
    "annotated tables": "".join(
        each(
            lambda n, v: (
                "#group,false,false,true\n#default,_result,,\n,_time,_value,host\n"
                + "".join(f",{time},{value},{n}\n" for time, value in pairs(ISO, v))
            )
        )
    ),
    "pandas, stacked": FRAME.stack().to_csv(),
    "in blocks": blocks("where;time;v\n", lambda i, n, v: f"{n};{ISO[i]};{v}"),
    "in blocks, newest first": blocks(
        "where,time,v\n", lambda i, n, v: f"{n},{ISO[i]},{v}", range(199, -1, -1)
    ),
    "Graphite's plain text": lines("", lambda i, n, v: f"shop.{n} {v} {EPOCHS[i]}"),
    "OpenMetrics": blocks(
        "# TYPE wait gauge\n", lambda i, n, v: f'wait{{host="{n}"}} {v} {EPOCHS[i]}'
    ),
    "OpenMetrics, with all it may have": lines(
        '# HELP wait "a" b\n# TYPE wait gauge\nwait_created{host="elm"} 17 1740996000\n',
        lambda i, n, v: rf'wait{{path="/a b,\"}}",host="{n}"}} {v} {MILLIS[i]} # {{id="{i}"}} 1',
    )
    + "# EOF\n",
    "OTLP lines": "".join(json.dumps(otlp([i])) + "\n" for i in range(200)),
    "OTLP sums": "".join(json.dumps(otlp(range(i, i + 5), "sum")) + "\n" for i in range(0, 200, 5)),
    "totals on top": wide(
        '"Service","alder($)","birch($)"\n"Service total","9600.5","3000"\n',
        lambda i, a, b: f'"{ISO[i]}","{a}","{b}"',
    ),
    "line protocol": lines(
        "# DML\n",
        lambda i, n, v: (
            rf'my\ queue,dc=a\,b,host={n} note="a, b=1",ok=t,wait={v} {EPOCHS[i]}000000'
        ),
    ),
    "line protocol, by field": blocks("", lambda i, n, v: f"queue {n}={v:.0f}i {MILLIS[i]}"),
    "logfmt": wide(
        "starting up\n",
        lambda i, a, b: f'ts={ISO[i]} msg="took a=1, \\"b\\"" alder={a}ms birch={b}',
    ),
    "logfmt, in turns": lines("", lambda i, n, v: f"time={ISO[i]} host={n} wait={v}"),
    "prose": wide("", lambda i, a, b: f"{ISO[i]} INFO [main] done (alder={a}, birch={b})"),
    "ping": lines(
        "PING (192.0.2.7) 56(84) bytes of data.\n",
        lambda i, n, v: f"[{EPOCHS[i]}.0] 64 bytes: host={n} icmp_seq={i} ttl=57 time={v} ms",
    ),
}
