{# The members are a run-time value. Whole vectors put every member through the same instructions. #}
{# ALLOWS_SCALAR_WRITE #}
{% extends 'common_group.cpp' %}
{% block support %}{% endblock %}
{% block maincode %}
    {{lanewise(scalar_code)|autoindent}}
    for (const Span _idx : group)
    {
        const Span _vectorisation_idx = _idx;
        {{lanewise(vector_code)|autoindent}}
    }
{% endblock %}
