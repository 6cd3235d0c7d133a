"""Typed settings, their validation, and profiles."""

from config.fields import Setting, SettingError, describe, value_of, with_values
from config.model import Settings
from config.profiles import bundled_profiles, load_profile, load_settings, save_profile

__all__ = [
    "Setting",
    "SettingError",
    "Settings",
    "bundled_profiles",
    "describe",
    "load_profile",
    "load_settings",
    "save_profile",
    "value_of",
    "with_values",
]
