"""The explorer as one HTML page, with its chart, its data and Vega's scripts inside."""

import functools
import json
from importlib import resources

import altair as alt
import vl_convert


def page(chart: alt.VConcatChart) -> str:
    bare = chart.copy(deep=False)
    bare.datasets = alt.Undefined  # Altair would take seconds to look at each value
    whole = bare.to_dict(validate=False) | {"datasets": chart.datasets}
    # In JSON, "<" can only stand inside a text, where its escape means the same.
    specification = json.dumps(whole, allow_nan=False).replace("<", "\\u003c")
    template = resources.files("mogndo_jax.plot").joinpath("explorer.html").read_text("utf-8")
    head, middle, tail = template.split("/* inserted */")
    return head + _scripts() + middle + specification + tail


@functools.cache
def _scripts() -> str:
    """The JavaScript of Vega and Vega-Lite, escaped to stand within a script element."""
    version = "_".join(alt.SCHEMA_VERSION.split(".")[:2])
    bundle = vl_convert.javascript_bundle(vl_version=version)  # type: ignore[call-arg]
    return bundle.replace("</script", "<\\/script")
