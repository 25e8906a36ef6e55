"""What plots, studies and the command line share when they show a front."""
