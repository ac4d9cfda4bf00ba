"""Feeds the live monitors, and has the results stored. No HTTP here, and no Redis command."""
