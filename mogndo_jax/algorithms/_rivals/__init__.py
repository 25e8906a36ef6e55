"""The seven algorithms with which the paper compares MOGNDO."""
