# Writes the notebooks' data: every row, and only the columns in use. Run from the project root.
export <- function(table, name, columns) {
  path <- file.path("notebooks", "data", paste0(name, ".csv"))
  write.csv(table[columns], path, row.names = FALSE, na = "", quote = FALSE)
}

data("GTSG", package = "coin")
export(GTSG, "gastric", c("time", "event", "group"))
export(survival::rotterdam, "rotterdam", c("rtime", "recur", "er", "meno", "nodes", "size", "dtime", "death", "age"))
export(survival::flchain, "flchain", c("age", "futime", "death", "sex", "kappa", "lambda"))
export(survival::mgus2, "mgus2", c("ptime", "pstat", "death", "mspike", "age", "sex"))
