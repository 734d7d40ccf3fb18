"""The HTML page. Its template is here because a Ray worker receives only .py files."""

import base64
import re
import unicodedata
from functools import cache

import jinja2

from pipeline.report.parts import Chart, Lines, Section
from pipeline.text import escaped

# Unicode's classes of the characters that change the direction of the text after them.
BIDIRECTIONAL_CONTROLS = ("LRE", "RLE", "LRO", "RLO", "LRI", "RLI", "FSI", "PDF", "PDI")
UNPRINTABLE_CATEGORIES = ("Cc", "Cs")  # control characters, and surrogates
_NOT_PLAIN = re.compile(r"[^\n\t -~]")  # most of a page is its pictures, in plain ASCII
TEMPLATE = """\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{{ heading.title }}</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 1060px;
       margin: 2rem auto; padding: 0 1.2rem; overflow-wrap: anywhere; }
h1 { font-size: 1.8rem; line-height: 1.2; margin-bottom: .5rem; }
h2 { font-size: 1.25rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc; }
h3 { font-size: 1rem; margin: 1rem 0 .2rem; }
h2, h3, caption { break-after: avoid; }
p, li { max-width: 52rem; }
ul { margin: .2rem 0; padding-left: 1.3rem; }
nav a { margin-right: 1rem; color: #005a8e; display: inline-block; }
aside { border-left: 5px solid #d55e00; background: #fdf3ea; margin: 1rem 0; padding: .5rem 1rem; }
aside h3 { margin-top: 0; }
pre { background: #f4f4f4; padding: .6rem .8rem; white-space: pre-wrap; }
figure { display: inline-block; vertical-align: top; margin: .6rem 1% .8rem 0; width: 47%;
         break-inside: avoid; }
figure.wide { display: block; width: 97%; }
img { width: 100%; }
figcaption { font-size: .85rem; color: #444; }
figcaption code { display: block; color: #666; font-size: .75rem; }
.scroll { overflow-x: auto; margin: .8rem 0 1.4rem; }
table { border-collapse: collapse; font-size: .82rem; font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: 600; }
th, td { padding: .15rem .5rem; text-align: right; vertical-align: top; overflow-wrap: normal; }
th { border-bottom: 1.5px solid #222; vertical-align: bottom; }
td { border-bottom: 1px solid #e6e6e6; white-space: nowrap; }
tr { break-inside: avoid; }
.words { text-align: left; white-space: normal; }
td.long { overflow-wrap: anywhere; min-width: 9em; }
tbody th { text-align: left; padding-top: .7rem; border-bottom: 1px solid #999;
           overflow-wrap: anywhere; }
/* On a phone, panels stand one above another, and a row wraps with each value under its name. */
@media screen and (max-width: 700px) {
  body { margin-top: 1rem; padding: 0 .8rem; }
  figure, figure.wide { display: block; width: 100%; max-width: 480px; margin-right: 0; }
  table, tbody, caption { display: block; }
  thead, td:empty { display: none; }
  tr { display: flex; flex-wrap: wrap; gap: .1rem .9rem; padding: .3rem 0;
       border-bottom: 1px solid #ccc; }
  td, tbody th { padding: 0; border: 0; text-align: left; }
  tbody th { padding-top: .7rem; font-size: .95rem; }
  td.words { overflow-wrap: anywhere; }
  td:first-child { font-weight: 600; }
  td.words:first-child { width: 100%; }
  td:not(.words:first-child)::before { content: attr(data-name); display: block; color: #666;
                                       font-size: .7rem; font-weight: 400; }
}
@page { margin: 14mm; }
@media print {
  body { font-size: 9.5pt; margin: 0; padding: 0; }
  nav { display: none; }
  figcaption { font-size: 8pt; }
  table { font-size: 6.5pt; }
  th, td { padding: 1pt 2.5pt; }
  .scroll { overflow: visible; }
}
</style>
</head>
<body>
<h1>{{ heading.title }}</h1>
{% for line in heading.lines %}
<p>{{ line }}</p>
{% endfor %}
{% macro list_of(part) %}
<h3>{{ part.title }}</h3>
<ul>
{% for line in part.lines %}
<li>{{ line }}</li>
{% endfor %}
</ul>
{% endmacro %}
{% for alert in alerts %}
<aside>{{ list_of(alert) }}</aside>
{% endfor %}
<nav>
{% for section in sections %}
<a href="#section-{{ loop.index }}">{{ section.title }}</a>
{% endfor %}
</nav>
{% for section in sections %}
<h2 id="section-{{ loop.index }}">{{ section.title }}</h2>
{% for part in section.parts %}
{% if kind(part) == "Chart" %}
<figure{% if part.width > 4 %} class="wide"{% endif %}>
<picture>
{% if part.phone_png %}
<source media="screen and (max-width: 700px)" srcset="{{ embedded(part.phone_png) }}">
{% endif %}
<img alt="{{ part.caption }}" src="{{ embedded(part.png) }}">
</picture>
<figcaption>{{ part.caption }} <code>{{ paths[part] }}.pdf, .png</code></figcaption>
</figure>
{% elif kind(part) == "Table" %}
{% set columns = part.columns %}
<div class="scroll"><table>
{% if part.caption %}
<caption>{{ part.caption }}</caption>
{% endif %}
<thead><tr>
{%- for name in columns %}<th
{%- if name in part.word_columns %} class="words"{% endif %}>{{ name }}</th>
{%- endfor %}</tr></thead>
{% for title, rows in part.groups %}
<tbody>
{% if title %}
<tr><th colspan="{{ columns|length }}" scope="rowgroup">{{ title }}</th></tr>
{% endif %}
{% for row in rows %}
<tr>
{%- for name in columns %}<td data-name="{{ name }}"
{%- if name in part.word_columns %} class="words{{ ' long' if row[name]|length > 22 else '' }}"
{%- endif %}>{{ row[name] }}</td>
{%- endfor %}</tr>
{% endfor %}
</tbody>
{% endfor %}
</table></div>
{% elif kind(part) == "Lines" %}
{{ list_of(part) }}
{% elif kind(part) == "Command" %}
<pre>{{ part.text }}</pre>
{% else %}
<p>{{ part }}</p>
{% endif %}
{% endfor %}
{% endfor %}
</body>
</html>
"""


def write(
    heading: Lines, alerts: list[Lines], sections: list[Section], paths: dict[Chart, str]
) -> bytes:
    """Return the page. `paths` says where each chart's own files are."""
    page = _template().render(
        heading=heading,
        alerts=alerts,
        sections=sections,
        paths=paths,
        kind=lambda part: type(part).__name__,
        embedded=_data_uri,
    )
    return _NOT_PLAIN.sub(lambda match: _shown(match[0]), page).encode()


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    return environment.from_string(TEMPLATE)


def _data_uri(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _shown(char: str) -> str:
    """Escape a character that cannot be shown, or would reorder the text and numbers after it."""
    is_unprintable = unicodedata.category(char) in UNPRINTABLE_CATEGORIES
    reorders = unicodedata.bidirectional(char) in BIDIRECTIONAL_CONTROLS
    return escaped(char) if is_unprintable or reorders else char
