import numpy as np
import pandas as pd
import pytest

from surveillance.intake.tables.columns import Column


@pytest.fixture(scope="session")
def column_of():
    def make(texts, name="period"):
        codes, distinct = pd.factorize(np.array([str(text) for text in texts], object))
        return Column("table.csv", name, pd.Series(distinct, dtype="str"), codes, np.arange(len(codes)) + 2)

    return make
