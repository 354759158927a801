"""Watch two streams, one observation at a time. Run: python examples/stream_demo.py"""

from streamcp import Monitor
from streamcp.io import samples


def watch(times, values, every):
    monitor = Monitor(on_alarm=lambda alarm: print("  !", alarm))
    for time, value in zip(times, values, strict=True):
        reading = monitor.update(value, time)
        if (reading.index + 1) % every == 0:
            print("   ", reading)


print("The Nile at Aswan, yearly flow from 1871 to 1970 (Cobb, 1978)")
watch(*samples.nile(), every=20)

print(f"\nA latency with spikes, which shifts from 120 to 150 ms at {samples.LATENCY_SHIFT_AT}")
watch(*samples.latency(), every=400)
