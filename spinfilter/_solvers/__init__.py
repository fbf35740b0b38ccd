"""Global solvers: functions of arrays that keep no history."""
