# Writes the bundled cohorts unchanged from R's survival package. Run from the project root.
for (name in c("pbc", "veteran", "gbsg")) {
  cohort <- getExportedValue("survival", name)
  path <- file.path("sttv_prob", "datasets", paste0(name, ".csv"))
  write.csv(cohort, path, row.names = FALSE, na = "", quote = FALSE)
}
