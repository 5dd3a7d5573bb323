"""How fast receivers' files are decoded, with pyrtcm and pyubx2 beside it.

python benchmarks/decoders.py FILE...      (RTCM 3 or UBX, uncompressed)
"""

import io
import sys
import time
from collections.abc import Callable
from pathlib import Path

import pyubx2

from recursive_lsq.formats.raw import RawDecoder
from recursive_lsq.gnss.core.observations import Epoch

RUNS = 7
CHUNK_BYTES = 1 << 14
PEER_BYTES = 200_000  # the peers are timed on the start of a file only


def decode(data: bytes) -> int:
    decoder = RawDecoder()
    chunks = (decoder.feed(data[start : start + CHUNK_BYTES]) for start in range(0, len(data), CHUNK_BYTES))
    epochs = sum(isinstance(message, Epoch) for messages in chunks for message in messages)
    return epochs + sum(isinstance(message, Epoch) for message in decoder.flush())


def parse_with_peers(data: bytes) -> int:
    """pyubx2's reader hands RTCM to pyrtcm. Both give fields only, not epochs or orbits."""
    wanted = pyubx2.UBX_PROTOCOL | pyubx2.RTCM3_PROTOCOL
    return sum(1 for _ in pyubx2.UBXReader(io.BytesIO(data), protfilter=wanted, quitonerror=0))


def best_cpu_s(work: Callable[[bytes], int], data: bytes) -> float:
    durations = []
    for _ in range(RUNS):
        started = time.process_time()
        work(data)
        durations.append(time.process_time() - started)
    return min(durations)


def main() -> None:
    for path in map(Path, sys.argv[1:]):
        data = path.read_bytes()
        seconds, head = best_cpu_s(decode, data), data[:PEER_BYTES]
        print(
            f"{path.name}: {seconds / decode(data) * 1e3:.2f} ms an epoch, "
            f"{len(data) / seconds / 1e6:.1f} MB/s; "
            f"pyrtcm and pyubx2 {len(head) / best_cpu_s(parse_with_peers, head) / 1e6:.2f} MB/s"
        )


if __name__ == "__main__":
    main()
