"""The model of several years: its accounts, and its rules."""
