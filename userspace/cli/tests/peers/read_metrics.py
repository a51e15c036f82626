"""Scrapes an endpoint with Prometheus's own parser, and prints its samples as JSON."""

import json
import sys
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
page = direct.open(sys.argv[1]).read().decode()
samples = {
    " ".join([sample.name, *sample.labels.values()]): sample.value
    for family in text_string_to_metric_families(page)
    if family.type != "unknown"
    for sample in family.samples
}
json.dump(samples, sys.stdout)
