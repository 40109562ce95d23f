import pytest

from symidm import InputError, fit_trv, load
from symidm.writing import whole_file


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_encodings_and_separators(tmp_path, mgus2, encoding, separator):
    mgus2.to_csv(tmp_path / "c.csv", sep=separator, encoding=encoding, index=False, na_rep=".")
    assert fit_trv(load(tmp_path / "c.csv")).loglik == pytest.approx(-3078.285747, abs=1e-6)


def test_blank_lines_are_skipped_but_counted(tmp_path):
    (tmp_path / "c.csv").write_text("entry, exit\n1, 2\n\n   \n3, 4\n")
    assert load(tmp_path / "c.csv")["exit"].to_dict() == {2: 2, 5: 4}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "it is empty"),
        (b"entry,exit\n", "no rows"),
        (b"entry,exit\n1,2\n1,2,5\n", "line 3"),
        (b"entry,exit\n1,2,5\n1,2,5\n", "more fields than its header"),
        (b"exit,exit\n1,2\n", "2 columns are named 'exit'"),
        (b"PK\x03\x04\xff\xfe", "damaged"),
    ],
)
def test_broken_files_get_a_reason(tmp_path, content, message):
    (tmp_path / "c.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        fit_trv(load(tmp_path / "c.csv"))


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_an_interrupted_write_keeps_the_old_file(tmp_path, fault):
    path = tmp_path / "out.csv"
    path.write_text("old")

    def write():
        with whole_file(path) as stream:
            stream.write(b"half")
            raise fault

    with pytest.raises((KeyboardInterrupt, InputError)):
        write()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.csv", "old")]
