"""The issuance rules, cost and risk measures, receding horizon, back-test and frontier."""
