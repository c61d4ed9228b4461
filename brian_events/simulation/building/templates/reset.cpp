{% extends 'common_group.cpp' %}
{% block maincode %}
    const int _vectorisation_idx = -1;
    {{scalar_code|autoindent}}
    for (const int _idx : exchange::events)
    {
        const int _vectorisation_idx = _idx;
        {{vector_code|autoindent}}
    }
{% endblock %}
