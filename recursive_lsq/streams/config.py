"""The settings that decide a stream's solutions."""

import msgspec

from recursive_lsq.gnss.config import GnssConfig
from recursive_lsq.streams.linear.config import LinearConfig
from recursive_lsq.streams.order_config import OrderConfig


class StreamConfig(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    gnss: GnssConfig = GnssConfig()
    linear: LinearConfig = LinearConfig()
    order: OrderConfig = OrderConfig()
