from docs import make_parameters


def test_the_parameter_page_is_current():
    written = make_parameters.PAGE.read_text(encoding="utf-8")
    assert written == make_parameters.page(), "run: python docs/make_parameters.py"
