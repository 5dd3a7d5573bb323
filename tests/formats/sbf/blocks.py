"""SBF blocks made to order. pysbf2 gives their checksums, and lays out the decoded navigation blocks."""

import math
import struct

import pysbf2

from tests.formats.raw.frames import TOW, WEEK

_FIRST_SVID = {"G": 0, "R": 37, "E": 70, "C": 140, "J": 180}


def svid(sat):
    return _FIRST_SVID[sat[0]] + int(sat[1:])


def framed(content):
    """From the block number on, but for the length."""
    content += bytes(-(len(content) + 6) % 4)
    checked = content[:2] + (len(content) + 6).to_bytes(2, "little") + content[2:]
    return b"$@" + pysbf2.crc2bytes(checked) + checked


def block(number, body, tow=TOW, week=WEEK):
    return framed(struct.pack("<HIH", number, round(tow * 1000), week) + body)


def first(
    sat, signal, further=(), code_mm=22_000_000_123, carrier=-4567, lock=500, info=0, antenna=0, padding=0
):
    """A MeasEpoch sub-block of type 1, with those of type 2."""
    fields = 1, antenna << 5 | signal, svid(sat), code_mm >> 32, code_mm % 2**32, -12_345_678
    fields += carrier % 65536, carrier >> 16, 140, lock, info, len(further)
    return b"".join(each + bytes(padding) for each in (struct.pack("<4BIiHbBHBB", *fields), *further))


def further(signal, code_mm=-70_000, carrier=98_765, doppler=-321, lock=254, info=0):
    high = (doppler >> 16 & 31) << 3 | code_mm >> 16 & 7
    low = code_mm % 65536, carrier % 65536, doppler % 65536
    return struct.pack("<4BbB3H", signal, lock, 120, high, carrier >> 16, info, *low)


def measurements(*satellites, flags=0, padding=0, **time):
    header = struct.pack("<4B2x", len(satellites), 20 + padding, 12 + padding, flags)
    return block(4027 | 1 << 13, header + b"".join(satellites), **time)


def raw_bits(number, sat, text, source=0, channel=0, passed=True, **time):
    text += "0" * (-len(text) % 32)
    words = b"".join(int(text[k : k + 32], 2).to_bytes(4, "little") for k in range(0, len(text), 32))
    return block(number, bytes([svid(sat), passed, 0, source, channel + 8, 1]) + words, **time)


def named(name, **fields):
    return pysbf2.SBFMessage(name, scaling=False, TOW=TOW * 1000, WNc=WEEK, **fields).serialize()


def decoded_orbit(orbit, accuracy):
    """`accuracy` is the broadcast index."""
    if orbit.sat[0] == "R":
        vectors = {"": orbit.position_m, "D": orbit.velocity_mps, "Dd": orbit.acceleration_mps2}
        fields = {
            (prefix + axis).capitalize(): value / 1000
            for prefix, vector in vectors.items()
            for axis, value in zip("xyz", vector, strict=True)
        }
        minutes = int(orbit.toe_s - 18 + 10800) % 86400 // 60
        fields |= {"gamma": orbit.af1_sps, "tau": -orbit.af0_s, "tb": minutes, "B": 4 * orbit.health}
        return named("GLONav", SVID=svid(orbit.sat), FreqNr=orbit.channel + 8, **fields)
    angles = {
        "M_0": orbit.m0_rad, "i_0": orbit.i0_rad, "omega": orbit.omega_rad, "OMEGA_0": orbit.omega0_rad,
        "OMEGADOT": orbit.omega_dot_radps, "IDOT": orbit.i_dot_radps, "DEL_N": orbit.delta_n_radps,
    }  # fmt: skip
    fields = {name: value / math.pi for name, value in angles.items()} | {
        "SQRT_A": orbit.sqrt_a_sqrtm, "e": orbit.eccentricity, "C_uc": orbit.cuc_rad, "C_us": orbit.cus_rad,
        "C_rc": orbit.crc_m, "C_rs": orbit.crs_m, "C_ic": orbit.cic_rad, "C_is": orbit.cis_rad,
        "t_oe": int(orbit.toe_s), "t_oc": int(orbit.toc_s), "a_f0": orbit.af0_s, "a_f1": orbit.af1_sps,
        "a_f2": orbit.af2_sps2,
    }  # fmt: skip
    if orbit.sat[0] == "E":
        inav = orbit.source == "INAV"
        for signal, shift in {"L1-B": 0, "E5b": 6}.items() if inav else [("E5a", 3)]:
            flags = orbit.health >> shift
            fields |= {signal + "Health": 1, signal + "dvs": flags & 1, signal + "hs": flags >> 1 & 3}
        fields |= {"SISA_L1E5b": accuracy if inav else 255, "SISA_L1E5a": 255 if inav else accuracy}
        fields |= {"BGD_L1E5a": orbit.tgd_s, "BGD_L1E5b": orbit.tgd2_s if inav else -2e10}
        return named("GALNav", SVID=svid(orbit.sat), Source=2 if inav else 16, IODnav=orbit.iode, **fields)
    fields |= {"PRN": svid(orbit.sat), "URA": accuracy}
    if orbit.sat[0] == "C":
        fields |= {"SatH1": orbit.health, "IODE": orbit.iode, "T_GD1": orbit.tgd_s, "T_GD2": orbit.tgd2_s}
        return named("BDSNav", **fields)
    fields |= {"health": orbit.health, "IODE2": orbit.iode, "IODE3": orbit.iode, "T_gd": orbit.tgd_s}
    return named("GPSNav" if orbit.sat[0] == "G" else "QZSNav", **fields)
