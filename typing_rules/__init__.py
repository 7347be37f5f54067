"""The trusted core: terms, types, and the rules that relate them."""
