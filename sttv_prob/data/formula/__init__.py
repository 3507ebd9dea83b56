"""Formulas: text → factors → values → covariate columns.

formulaic supplies the algebra of terms, the contrasts and most splines. Factors are evaluated here,
so that whatever one learns from the training table is kept, and a row is encoded the same alone.
"""

from sttv_prob.data.formula.encoding import Encoding
from sttv_prob.data.formula.terms import clocks_by_column, formula_columns

__all__ = ["Encoding", "clocks_by_column", "formula_columns"]
