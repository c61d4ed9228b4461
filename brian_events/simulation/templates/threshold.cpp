{# USES_VARIABLES { N } #}
{% extends 'common_group.cpp' %}
{% block maincode %}
    {% set _events = get_array_name(eventspace_variable) %}
    const size_t _vectorisation_idx = -1;
    {{scalar_code|autoindent}}
    const int _used = exchange::{{owner.name}}_size;
    // Most steps have no event, and counting is vectorised where collecting is not.
    long _any = 0;
    #pragma omp simd reduction(+:_any)
    for (int _idx = 0; _idx < _used; _idx++)
    {
        {{vector_code|autoindent}}
        _any += _cond;
    }
    int _found = 0;
    for (int _idx = 0; _any && _idx < _used; _idx++)
    {
        {{vector_code|autoindent}}
        if (_cond) {{_events}}[_found++] = _idx;
    }
    {{_events}}[N] = _found;
{% endblock %}
