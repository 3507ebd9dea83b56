"""The boundary: frames and formulas come in, validated arrays go out."""
