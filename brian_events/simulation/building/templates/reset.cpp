{% extends 'common_group.cpp' %}
{% block maincode %}
    {{scalar_code|autoindent}}
    for (const int _idx : exchange::events)
    {
        const int _vectorisation_idx = _idx;
        {{vector_code|autoindent}}
    }
{% endblock %}
