"""Read users' tables, from files, data frames and studies, as fronts or earlier evaluations."""
