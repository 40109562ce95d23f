"""A rate table, from the settings of a model's table or from a Lexis table."""

from symidm.numeric.tables.rate_table import (
    LEXIS_RATES as LEXIS_RATES,
    from_lexis as from_lexis,
    read_rate_table as read_rate_table,
)
