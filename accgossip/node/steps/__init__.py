"""Numbered steps with neighbours only, which `mix` and `exchange` share."""
