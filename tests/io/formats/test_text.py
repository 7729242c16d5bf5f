import numpy as np
import pytest

from napari_hyperdeconv import DeconvolutionError, DeconvolutionWarning, io

KERNEL = [[0, 0.125, 0.5], [1.5, -0.002, 3]]
SPELLINGS = {
    "comma": "0,0.125,0.5\n1.5,-0.002,3\n",
    "comma and space": "0, 0.125, 0.5\r\n1.5, -0.002, 3",
    "old Mac": "0,.125,.5\r1.5,-2E-03,3\r",
    "semicolon": "0;0,125;0,5\n1,5;-0,002;3\n",
    "declared": "sep=;\n0;0,125;0,5;;\n1,5;−0,002;3;;\n;;;;\n",
    "tab": "0\t0,125\t0,5\n1,5\t-0,002\t3\n",
    "aligned": "# made by hand\n   0    0.125   0.5\n\n 1.5   -0.002     3  # last\n",
    "spaces and decimal commas": "0 0,125 0,5\n1,5 -0,002 3\n",
    "quoted": '"0","0,125","0,5"\n"1,5","-0,002","3"\n',
    "title": "Kernel at 520 nm; µ-scope,,\nPixel size,0.1,\n,,\n"
    "A,B,C\n0,0.125,0.5\n1.5,-0.002,3\nEnd\n",
    "numbers in a title": "2 x 3 kernel\n0 0.125 0.5\n1.5 -0.002 3\n",
    "pandas": ",0,1,2\n0,0.0,0.125,0.5\n1,1.5,-0.002,3.0\n",
    "R": '"","V1","V2","V3"\n"1",0,0.125,0.5\n"2",1.5,-0.002,3\n',
    "R table": '"V1" "V2" "V3"\n"1" 0 0.125 0.5\n"2" 1.5 -0.002 3\n',
    "row names": "top,0,0.125,0.5\nbottom,1.5,-0.002,3\n",
    "away from the corner": ",,,,\n,0,0.125,0.5,\n,1.5,-0.002,3,\n",
    "per cent": "0%,12.5%,50%\n150%,-0.2%,300%\n",
    "Python": "[[0, 0.125, 0.5],\n [1.5, -0.002, 3]]\n",
    "Fortran": "0.0D0 1.25D-1 5.0D-1\n1.5D0 -2.0D-3 3.0D0\n",
}


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "k.csv").write_bytes(text.encode(encoding))
    return io.read_psf(tmp_path / "k.csv").data


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(tmp_path, spelling):
    np.testing.assert_allclose(read(tmp_path, SPELLINGS[spelling]), KERNEL)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
def test_encodings(tmp_path, encoding):
    np.testing.assert_allclose(read(tmp_path, SPELLINGS["title"], encoding), KERNEL)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2,1\n", [[1, 2, 1]]),
        ("0.25\n0.5\n0.25\n", [[0.25], [0.5], [0.25]]),
        ("1,2,1\n2,4,2\n3,2,1\n", [[1, 2, 1], [2, 4, 2], [3, 2, 1]]),
        ('"1,200.5",2\n3,"4,000"\n', [[1200.5, 2], [3, 4000]]),
        ("1.200,5;2\n3;4.000\n", [[1200.5, 2], [3, 4000]]),
        ("1\u00a0200;2\n3;4'000\n", [[1200, 2], [3, 4000]]),
    ],
)
def test_shapes_and_thousands(tmp_path, text, expected):
    np.testing.assert_array_equal(read(tmp_path, text), expected)


def test_column_numbers_are_told_of(tmp_path):
    with pytest.warns(DeconvolutionWarning, match="read as a heading"):
        np.testing.assert_allclose(read(tmp_path, "0,1,2\n" + SPELLINGS["comma"]), KERNEL)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,1\n2,4\n1,2,1\n", "Line 2 .* 2 values"),
        ("1,2,1\n2,,2\n1,2,1\n", "Line 2 .* an empty cell in column 2"),
        ("1,2,1\n2,4,2\n1,#REF!,1\n", "Line 3 .* '#REF!'"),
        ("nan,nan,nan\n2,4,2\n1,2,1\n", "Line 1 .* 'nan'"),
        ("1,2,1\nO.5,4,2\n1,2,1\n", "Line 2 .* 'O.5'"),
        ("1,234;2\n3;4\n", "decimals or thousands"),
        ("0.5;0,5\n1;2\n", "'0,5'"),
        ("only words\n", "no table of numbers"),
    ],
)
def test_doubt_is_named(tmp_path, text, message):
    with pytest.raises(DeconvolutionError, match=message):
        read(tmp_path, text)
